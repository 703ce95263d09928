// For `helm test`: resolves NAME through the proxy at HOST and PORT, which are the last three arguments.
const { Resolver, lookup } = process.getBuiltinModule('node:dns/promises');

async function main([host, port, name]) {
  const { address, family } = await lookup(host);
  const resolver = new Resolver({ timeout: 2000, tries: 3 });
  resolver.setServers([family === 6 ? `[${address}]:${port}` : `${address}:${port}`]);
  const addresses = await resolver.resolve4(name).catch((error) => {
    if (error.code !== 'ENODATA') throw error;
    return resolver.resolve6(name);
  });
  console.log(`${host} says that ${name} is ${addresses.join(', ')}`);
}

main(process.argv.slice(-3)).catch((error) => {
  console.error(`${error.message}. If the proxy's upstreams do not know this name, set test.name`);
  process.exitCode = 1;
});
