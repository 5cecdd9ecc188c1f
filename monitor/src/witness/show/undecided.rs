//! An undecided window in words, and as a timeline for a terminal.

use std::fmt::{self, Display, Formatter};

use super::terminal::MOST_ROWS;
use super::text;
use crate::witness::UndecidedWindow;

impl Display for UndecidedWindow {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (operations, reason) = (&self.contents.operations, self.reason());
        let count = operations.len();
        write!(f, "No order of these {count} operations was found or ruled out: {reason}.")?;
        let stuck = self.heading.first_unjudged.and_then(|at| operations.get(at));
        let Some(time) = stuck.and_then(|it| it.returned.or(it.over)) else { return Ok(()) };
        let begun = || operations.iter().filter(|it| it.call <= time);
        let running = begun().filter(|it| it.returned.or(it.over) >= Some(time)).count();
        let pending = begun().filter(|it| it.returned.or(it.over).is_none()).count();
        write!(f, " Where the search stopped, {running} were running and {pending} were pending.")
    }
}

impl UndecidedWindow {
    /// It as text for a terminal: the operations around the place where the search stopped.
    pub fn timeline(&self) -> impl Display {
        fmt::from_fn(move |f| {
            let (contents, model) = (&self.contents, text::name(self.model()));
            match &contents.object {
                Some(object) => write!(f, "{}: an", text::name(object))?,
                None => write!(f, "An")?,
            }
            writeln!(f, " undecided window of the model {model}\n")?;
            contents.draw(
                f,
                self.heading.first_unjudged,
                "the first unjudged result",
                MOST_ROWS,
            )?;
            writeln!(f, "\n{self}")?;
            contents.list_origins(f, self.heading.first_unjudged, MOST_ROWS)?;
            contents.redacted.iter().try_for_each(|note| writeln!(f, "\n{}", text::note(note)))
        })
    }
}
