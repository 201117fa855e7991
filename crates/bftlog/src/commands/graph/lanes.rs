//! Lays out the lines beside the messages, one row at a time from the newest.
//!
//! A lane is a column that carries a line down to a message that has not been drawn yet.

use bftlog_client::{Author, Reference};

/// Past this many lanes a dependency gets none, since nobody could follow it.
const MAX_LANES: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Lane {
    to: Reference,
    is_dependency: bool,
}

/// One character of a row, and the author whose message its line leads to.
pub(super) type Cell = (char, Author);

/// The lines to the left of one message.
#[derive(Debug)]
pub(super) struct Row {
    pub(super) cells: Vec<Cell>,
    /// Which of the cells is the message's own.
    pub(super) mark: usize,
    /// The dependencies that were given no lane.
    pub(super) undrawn: Vec<Reference>,
}

#[derive(Debug, Default)]
pub(super) struct Lanes {
    lanes: Vec<Option<Lane>>,
    /// The column of the last message. An unrelated one right below would seem to precede it.
    above: Option<usize>,
}

impl Lanes {
    /// Whether no line leads further down. What follows is then a picture of its own.
    pub(super) fn are_empty(&self) -> bool {
        self.lanes.is_empty()
    }

    /// The row of a message. All of its parents must be drawn later.
    pub(super) fn row(
        &mut self,
        name: Reference,
        prev: Option<Reference>,
        deps: impl IntoIterator<Item = Reference>,
    ) -> Row {
        let before = self.lanes.clone();
        let column = self.column_for(name);
        for lane in &mut self.lanes {
            lane.take_if(|lane| lane.to == name);
        }
        self.set(column, prev.map(|to| Lane { to, is_dependency: false }));

        let (mut joined, mut undrawn) = (Vec::new(), Vec::new());
        for to in deps {
            let lane = Some(Lane { to, is_dependency: true });
            let is_free = |at: &usize| {
                *at != column && get(&before, *at).is_none() && get(&self.lanes, *at).is_none()
            };
            let shared = self.lanes.iter().position(|it| *it == lane);
            match shared.or_else(|| (0..MAX_LANES).find(is_free)) {
                Some(at) => {
                    self.set(at, lane);
                    joined.push(at);
                }
                None => undrawn.push(to),
            }
        }
        joined.extend((0..before.len()).filter(|at| before[*at].is_some_and(|it| it.to == name)));

        let cells = self.draw(&before, name.author, column, &joined);
        while self.lanes.pop_if(|lane| lane.is_none()).is_some() {}
        self.above = (!self.are_empty()).then_some(column);
        Row { cells, mark: 2 * column, undrawn }
    }

    /// The lane of the message's own log, or else that of a dependency on it, or else a free one.
    fn column_for(&self, name: Reference) -> usize {
        let find = |is_dependency| {
            self.lanes.iter().position(|lane| *lane == Some(Lane { to: name, is_dependency }))
        };
        let is_free = |at: &usize| get(&self.lanes, *at).is_none() && self.above != Some(*at);
        let column = find(false).or_else(|| find(true)).or_else(|| (0..).find(is_free));
        column.expect("the columns have no end")
    }

    fn set(&mut self, at: usize, lane: Option<Lane>) {
        if self.lanes.len() <= at {
            self.lanes.resize(at + 1, None);
        }
        self.lanes[at] = lane;
    }

    /// A level line runs from the message's column to the `joined` ones, and under all others.
    fn draw(
        &self,
        before: &[Option<Lane>],
        author: Author,
        column: usize,
        joined: &[usize],
    ) -> Vec<Cell> {
        let left = joined.iter().fold(column, |left, at| left.min(*at));
        let right = joined.iter().fold(column, |right, at| right.max(*at));
        let mut cells = Vec::new();
        for at in 0..self.lanes.len() {
            let (up, down) = (get(before, at), self.lanes[at]);
            let glyph = match up.or(down) {
                _ if at == column => '●',
                _ if joined.contains(&at) => {
                    junction(up.is_some(), down.is_some(), at > left, at < right)
                }
                Some(Lane { is_dependency: true, .. }) => '┆',
                Some(_) => '│',
                None if (left..right).contains(&at) => '─',
                None => ' ',
            };
            let owner = up.or(down).map_or(author, |lane| lane.to.author);
            let gap = if (left..right).contains(&at) { '─' } else { ' ' };
            cells.extend([(glyph, owner), (gap, author)]);
        }
        cells
    }
}

fn get(lanes: &[Option<Lane>], at: usize) -> Option<Lane> {
    lanes.get(at).copied().flatten()
}

fn junction(up: bool, down: bool, left: bool, right: bool) -> char {
    let glyphs = match (up, down) {
        (true, true) => ['├', '┼', '┤'],
        (true, false) => ['╰', '┴', '╯'],
        (false, _) => ['╭', '┬', '╮'],
    };
    glyphs[usize::from(left) + usize::from(!right)]
}

#[cfg(test)]
mod tests {
    use bftlog_client::MessageId;

    use super::*;

    /// `a1` is message 1 of author a; a third character picks a branch.
    fn name(text: &str) -> Reference {
        let byte = |at| text.as_bytes().get(at).copied().unwrap_or(0);
        let (author, id) =
            (Author::from_bytes([byte(0); 32]), MessageId::from_bytes([byte(2); 32]));
        Reference { author, seq: byte(1).into(), id }
    }

    /// Each row is a message, its prev or `-`, and its dependencies.
    fn picture(rows: &[&str]) -> Vec<String> {
        let mut lanes = Lanes::default();
        let draw = |row: &&str| {
            let words: Vec<_> = row.split(' ').collect();
            let prev = (words[1] != "-").then(|| name(words[1]));
            let row = lanes.row(name(words[0]), prev, words[2..].iter().map(|dep| name(dep)));
            row.cells.iter().map(|cell| cell.0).collect::<String>().trim_end().to_owned()
        };
        rows.iter().map(draw).collect()
    }

    #[test]
    fn the_branches_of_a_fork_meet_at_the_fork_point() {
        let rows = ["a2x a1", "a2y a1", "a2z a1", "a1 -"];
        assert_eq!(picture(&rows), ["●", "│ ●", "│ │ ●", "●─┴─╯"]);
    }

    #[test]
    fn dependencies_on_one_message_share_a_lane_and_cross_under_others() {
        let rows = ["a2 a1 c1", "b2 b1", "a1 - d1", "b1 - c1", "c1 -", "d1 -"];
        assert_eq!(picture(&rows), ["●─╮", "│ ┆ ●", "●─┆─│─╮", "  ├─● ┆", "  ●   ┆", "      ●"]);
    }

    #[test]
    fn an_unrelated_message_never_stands_right_below_a_first_one() {
        assert_eq!(picture(&["a1 - c1", "b1 - c1", "c1 -"]), ["●─╮", "  ├─●", "  ●"]);
    }

    #[test]
    fn dependencies_past_the_last_lane_are_handed_back() {
        let deps: Vec<_> = (0..40).map(|seq| Reference { seq, ..name("b0") }).collect();
        let row = Lanes::default().row(name("a1"), None, deps.clone());
        assert_eq!(row.undrawn, deps[MAX_LANES - 1..]);
    }
}
