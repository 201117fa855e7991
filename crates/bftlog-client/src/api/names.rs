//! Local names for authors.

use super::Count;
use crate::Author;

method! {
    /// Gives an author a name on this node, in place of any other. It then works as an author.
    Name = "name" -> Named {
        /// Whom to name. A whole key need not be known yet.
        author: String,
        /// Any text of up to 256 bytes but `me`, text with a colon, or eight or more hex digits.
        name: String,
    }
}
constructor!(Name(author, name));

method! {
    /// Takes an author's name away, and returns it.
    Unname = "unname" -> Named {
        /// Whose name.
        author: String,
    }
}
constructor!(Unname(author));

method! {
    /// Every name, ascending by author.
    Names = "names" -> Count, items Named {}
}

record! {
    /// An author's name on this node.
    Named {
        /// The author's key.
        author: Author,
        /// Its name. Escape it before you show it, as you would a payload.
        name: String,
    }
}
