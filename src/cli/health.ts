import type { Command } from 'commander';

export function addHealthCommand(program: Command): void {
  program
    .command('health')
    .description("in the image: exit with 0 if this container's proxy is serving")
    .action(async () => (await import('../runtime/health-socket.js')).checkHealth());
}
