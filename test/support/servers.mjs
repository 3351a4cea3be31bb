import { startS3 } from '../../examples/local-s3.mjs';
import { makeTemplate, startPostgres } from './postgres.mjs';

export default async function setup({ provide }) {
  const template = makeTemplate();
  const [s3, postgres] = await Promise.all([startS3(), startPostgres(template)]);
  provide('s3', s3.options);
  provide('postgres', postgres.url);
  provide('postgresTemplate', template);
  return () => Promise.all([s3.stop(), postgres.remove()]);
}
