/** The one change to the code under test: journals are retired at 2 KiB, so that short workloads get there often. */
export const SMALL_JOURNALS = [/const JOURNAL_FLOOR = .*;/, 'const JOURNAL_FLOOR = 2048;'];
