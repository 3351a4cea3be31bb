import stowdb from './index.cjs';

export default stowdb;
export const { open, transaction, StowError } = stowdb;
