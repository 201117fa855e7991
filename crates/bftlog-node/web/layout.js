// Places messages on a grid: a band of rows for each author, a row for each branch, and every
// message to the right of all that it rests on.

/** @import { MessageRecord } from "bftlog" */

/**
 * @typedef {object} Cell
 * @property {MessageRecord} message
 * @property {Edge[]} edges To those of its parents that are drawn.
 * @property {number} column
 * @property {number} row
 * @property {boolean} restsOnDead It is in its log, and has a dead message in its causal history.
 */

/**
 * A `gap` leads to an earlier message of the same log, past some that are not drawn.
 *
 * @typedef {{ parent: Cell, kind: "prev" | "gap" | "dep" }} Edge
 */

/** @typedef {{ author: string, row: number, rows: number }} Band */

/**
 * @param {MessageRecord[]} messages In any order, and maybe repeated.
 * @param {Set<string>} impacted Ids known to rest on a dead branch, by a way that may not be drawn.
 */
export function layOut(messages, impacted) {
  /** @type {Map<string, Cell>} */
  const cells = new Map();
  for (const message of messages) {
    cells.set(message.id, { message, edges: [], column: -1, row: 0, restsOnDead: impacted.has(message.id) });
  }
  /** @type {Band[]} */
  const bands = [];
  let rows = 0;
  for (const author of new Set(messages.map((it) => it.author))) {
    const log = [...cells.values()].filter((it) => it.message.author === author);
    log.sort((a, b) => a.message.seq - b.message.seq);
    for (const cell of log) cell.edges = edgesOf(cell, log, cells);
    const band = { author, row: rows, rows: assignRows(log, rows) };
    bands.push(band);
    rows += band.rows;
  }
  const columns = Math.max(...[...cells.values()].map(assignColumn)) + 1;
  return {
    cells: [...cells.values()].sort((a, b) => a.row - b.row || a.column - b.column),
    bands,
    rows,
    columns,
  };
}

/** @param {Cell} cell @param {Cell[]} log Its author's, by seq. @param {Map<string, Cell>} cells */
function edgesOf({ message }, log, cells) {
  const prev = cells.get(message.prev ?? "");
  // Every branch begins with the log up to its fork point, so this is an ancestor.
  const earlier = log.findLast((it) => it.message.seq < message.seq && it.message.standing !== "dead");
  /** @type {Edge[]} */
  const edges = [];
  if (prev) edges.push({ parent: prev, kind: "prev" });
  else if (earlier) edges.push({ parent: earlier, kind: "gap" });
  for (const { id } of message.deps) {
    const parent = cells.get(id);
    if (parent) edges.push({ parent, kind: "dep" });
  }
  return edges;
}

/** The first successor of a message stays in its row. Returns the number of rows that are used.
 * @param {Cell[]} log @param {number} first */
function assignRows(log, first) {
  /** @type {Cell[]} The last message so far in each row. */
  const ends = [];
  for (const cell of log) {
    const before = cell.edges.find((edge) => edge.kind !== "dep");
    const continued = before ? ends.indexOf(before.parent) : -1;
    const row = continued < 0 ? ends.length : continued;
    ends[row] = cell;
    cell.row = first + row;
  }
  return ends.length;
}

/** Also passes on what rests on a dead branch, since both follow from the parents.
 * @param {Cell} cell @returns {number} */
function assignColumn(cell) {
  if (cell.column < 0) {
    cell.column = Math.max(-1, ...cell.edges.map((edge) => assignColumn(edge.parent))) + 1;
    cell.restsOnDead ||=
      cell.message.standing !== "dead" && cell.edges.some((edge) => isTainted(edge.parent));
  }
  return cell.column;
}

/** Whether it is dead, or rests on a message that is. @param {Cell} cell */
export function isTainted(cell) {
  return cell.restsOnDead || cell.message.standing === "dead";
}
