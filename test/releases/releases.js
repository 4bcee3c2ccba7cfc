// Every release, oldest first. docs/compatibility.md says how to add one.
export const RELEASES = [{ version: '0.1.0', commit: 'c5880571105f362a9e3cef75183d9d174bfc1c15' }];
