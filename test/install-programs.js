// npm run test:setup: installs the servers and tools that the tests use.
import { install, SUITE_PROGRAMS } from './support/programs.js';

const missing = install(SUITE_PROGRAMS);
console.log(missing.length > 0 ? missing.join('\n') : 'Everything that the tests need is installed.');
process.exitCode = missing.length > 0 ? 1 : 0;
