export {
  type BackupAllOptions,
  backupAll,
  type RestoreAllOptions,
  restoreAll,
  type SetReport,
} from './transfer/backup-all';
export { type CheckReport, check } from './transfer/check';
export { type ExportOptions, exportFile } from './transfer/export';
export { type ImportOptions, type ImportReport, importFile } from './transfer/import';
export { type RepairReport, repair } from './transfer/repair';
