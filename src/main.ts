#!/usr/bin/env node
// Before anything is loaded: SIGHUP would end a proxy that is still starting, and about to read its files anyway.
if (process.argv[2] === 'serve') process.on('SIGHUP', () => undefined);

const { run } = await import('./cli/program.js');
await run(process.argv);
