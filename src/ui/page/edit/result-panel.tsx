import { EditorState } from '@codemirror/state';
import type { VNode } from 'preact';
import type { Subject } from '../collection';
import { Editor, json5 } from '../editor/editor';
import { number } from '../format';
import { Alert, Empty, Progress } from '../parts/notices';
import { useAnswer } from '../use-answer';
import { go } from '../view';
import { Panel } from './panel';
import { textOf } from './text';

/** One whole result of a pipeline, which is no stored document and so cannot be edited. */
export function ResultPanel({ subject: { summary, search }, at }: { subject: Subject; at: number }): VNode {
  const answer = useAnswer('result', { collection: summary.name, search, at });
  const doc = answer.busy ? undefined : answer.value;
  return (
    <Panel title={`Result ${number(at + 1)}`} onClose={() => go({ open: undefined })}>
      <Progress answer={answer} />
      <Alert problem={answer.problem} />
      {doc === null && <Empty title="The pipeline has fewer results than that" />}
      {doc && <Editor label="Result" initial={textOf(doc)} extensions={[json5, EditorState.readOnly.of(true)]} />}
    </Panel>
  );
}
