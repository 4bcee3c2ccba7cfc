#!/usr/bin/env node
import { createRequire } from 'node:module';

const words = process.argv.slice(2);
// Help has a small bundle of its own, which starts sooner.
const wantsHelp = /^(\w+ )?(--help|-h)$/.test(words.join(' ')) && words.at(-1).startsWith('-');
const { main } = createRequire(import.meta.url)(`../dist/bundle/${wantsHelp ? 'help' : 'main'}.js`);

process.exitCode = await main(words);
