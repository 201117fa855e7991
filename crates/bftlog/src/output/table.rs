//! Tables that are printed as their rows come, and fit the terminal.

use anyhow::Result;

use super::{Output, Span};

const GAP: usize = 2;

/// One column of a [`Table`].
#[derive(Debug, Clone, Copy)]
pub(crate) struct Column {
    title: &'static str,
    width: usize,
    /// When it gives way on a narrow terminal, and the width that it then keeps.
    yields: Option<(u8, usize)>,
    /// Whether it has given way. Its cells are then cut to its width, which is 0 if it is left out.
    is_squeezed: bool,
}

impl Column {
    /// A column of at least this width. A wider cell widens it from then on.
    pub(crate) fn new(title: &'static str, width: usize) -> Self {
        Self { title, width: width.max(title.len()), yields: None, is_squeezed: false }
    }

    /// On a narrow terminal it is left out. The columns give way in the order of their `turn`.
    pub(crate) fn optional(self, turn: u8) -> Self {
        self.shrinking(turn, 0)
    }

    /// On a narrow terminal its cells are cut short, down to `least` columns.
    pub(crate) fn shrinking(self, turn: u8, least: usize) -> Self {
        Self { yields: Some((turn, least)), ..self }
    }

    fn room(&self) -> usize {
        if self.width == 0 { 0 } else { self.width + GAP }
    }
}

/// A table of `N` columns. Its heading comes with the first row, so an empty table prints nothing.
///
/// On a terminal the last column gets what the others leave. A pipe gets every cell whole.
#[derive(Debug)]
pub(crate) struct Table<const N: usize> {
    columns: [Column; N],
    has_heading: bool,
}

impl<const N: usize> Table<N> {
    pub(crate) fn new(columns: [Column; N]) -> Self {
        Self { columns, has_heading: false }
    }

    /// Prints rows that are all at hand, in columns that fit them.
    pub(crate) fn print(mut self, out: &mut Output, rows: Vec<[Span; N]>) -> Result<()> {
        rows.iter().for_each(|row| self.widen(row));
        rows.into_iter().try_for_each(|row| self.row(out, row))
    }

    pub(crate) fn row(&mut self, out: &mut Output, cells: [Span; N]) -> Result<()> {
        self.widen(&cells);
        if !std::mem::replace(&mut self.has_heading, true) {
            out.width().into_iter().for_each(|width| self.squeeze(width));
            self.print_row(out, self.columns.map(|column| Span::dim(column.title)))?;
        }
        self.print_row(out, cells)
    }

    fn print_row(&self, out: &mut Output, cells: [Span; N]) -> Result<()> {
        out.row(cells.into_iter().zip(&self.columns).map(|(cell, column)| {
            let cell = if column.is_squeezed { cell.clipped(column.width) } else { cell };
            cell.padded(column.room())
        }))
    }

    fn widen(&mut self, cells: &[Span; N]) {
        let columns = self.columns.iter_mut().zip(cells).take(N - 1);
        for (column, cell) in columns.filter(|(column, _)| !column.is_squeezed) {
            column.width = cell.width().max(column.width);
        }
    }

    /// Has columns give way until all fit, and then returns to them any room that is left over.
    fn squeeze(&mut self, terminal: usize) {
        let needed = |columns: &[Column]| {
            columns.iter().map(Column::room).sum::<usize>().saturating_sub(GAP)
        };
        let mut turns: Vec<_> =
            (0..N).filter_map(|index| Some((self.columns[index].yields?, index))).collect();
        turns.sort_unstable();
        let wanted = self.columns;
        for ((_, least), index) in &turns {
            if needed(&self.columns) > terminal && wanted[*index].width > *least {
                self.columns[*index] =
                    Column { width: *least, is_squeezed: true, ..wanted[*index] };
            }
        }
        for ((_, least), index) in turns.into_iter().rev() {
            let spare = terminal.saturating_sub(needed(&self.columns));
            let column = &mut self.columns[index];
            if column.room() + spare >= wanted[index].room() {
                *column = wanted[index];
            } else if least > 0 {
                column.width += spare;
            }
        }
    }
}
