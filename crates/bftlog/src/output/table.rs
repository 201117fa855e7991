//! Tables that are printed as their rows come.

use anyhow::Result;

use super::{Output, Span};

const GAP: usize = 2;

/// A table of `N` columns. Its heading comes with the first row, so an empty table prints nothing.
#[derive(Debug)]
pub(crate) struct Table<const N: usize> {
    heading: Option<[&'static str; N]>,
    widths: [usize; N],
}

impl<const N: usize> Table<N> {
    /// Each column has a title and a width. A wider cell widens it from then on.
    pub(crate) fn new(columns: [(&'static str, usize); N]) -> Self {
        let widths = columns.map(|(title, width)| width.max(title.len()));
        Self { heading: Some(columns.map(|(title, _)| title)), widths }
    }

    /// Prints rows that are all at hand, in columns that fit them.
    pub(crate) fn print(
        out: &mut Output,
        titles: [&'static str; N],
        rows: Vec<[Span; N]>,
    ) -> Result<()> {
        let mut table = Self::new(titles.map(|title| (title, 0)));
        rows.iter().for_each(|row| table.fit(row));
        rows.into_iter().try_for_each(|row| table.row(out, row))
    }

    pub(crate) fn row(&mut self, out: &mut Output, cells: [Span; N]) -> Result<()> {
        self.fit(&cells);
        let heading = self.heading.take().map(|titles| titles.map(Span::dim));
        heading.into_iter().chain([cells]).try_for_each(|cells| {
            out.line(cells.into_iter().zip(self.widths).map(|(it, width)| it.padded(width + GAP)))
        })
    }

    fn fit(&mut self, cells: &[Span; N]) {
        for (width, cell) in self.widths.iter_mut().zip(cells) {
            *width = cell.width().max(*width);
        }
    }
}
