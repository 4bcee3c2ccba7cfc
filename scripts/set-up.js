// Installs and builds whatever is missing or out of date, so that the npm scripts work straight after a clone.
import { execSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const modified = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0);

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
  console.log('Installing dependencies.');
  execSync('npm ci --include=dev --ignore-scripts=false', { stdio: 'inherit' });
}
const sources = readdirSync('lib', { recursive: true }).map((file) => modified(join('lib', file)));
if (modified('dist/bundle/main.js') < Math.max(...sources)) {
  console.log('Building.');
  execSync('npm run --silent build', { stdio: 'inherit' });
}
