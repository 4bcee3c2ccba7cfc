export enum ExitStatus {
  Done,
  Failed,
  /** Wrong usage or configuration. */
  Usage,
  /** Done, but records were rejected or corrupt files were skipped. */
  DoneWithRejects,
}
