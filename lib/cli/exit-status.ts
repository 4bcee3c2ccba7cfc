export enum ExitStatus {
  Done,
  Failed,
  /** Wrong usage or configuration. */
  Usage,
  /** Done, but records or files were set aside. */
  SetAside,
}
