/**
 * Tells the owner of a transaction to roll back and write the same records again, for example because a record was
 * refused after some of its rows were written. It is control flow inside the SQL sink, and never reaches the engine.
 */
export class RollbackAndRetry extends Error {}
