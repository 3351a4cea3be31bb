import stowdb from './index.cjs';

export default stowdb;
export const { open, database, transaction, StowError } = stowdb;
