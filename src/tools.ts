export type { PruneReport } from './backup/create/prune-source';
export type { SetReport } from './backup/settings';
export {
  type BackupAllOptions,
  backupAll,
  type PruneOptions,
  prune,
  type RestoreAllOptions,
  restoreAll,
} from './transfer/backup-all';
export { type CheckReport, check } from './transfer/check';
export { type ExportOptions, exportDocuments, exportFile } from './transfer/export';
export { type ImportOptions, type ImportReport, importFile } from './transfer/import';
export { type RepairReport, repair } from './transfer/repair';
