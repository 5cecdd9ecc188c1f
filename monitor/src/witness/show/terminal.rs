use std::fmt::{self, Display, Formatter};

use super::layout::{Bar, Layout};
use super::text::{self, value};
use crate::witness::Witness;

/// How many operations are drawn, and how many steps of the order are listed.
pub(super) const MOST_ROWS: usize = 24;

/// The bars take about this many characters.
const WIDTH: usize = 48;

impl Witness {
    /// It as text for a terminal: a timeline, what went wrong, and the longest legal order.
    pub fn timeline(&self) -> impl Display {
        fmt::from_fn(|f| {
            writeln!(f, "{}\n", self.title())?;
            self.draw(f, self.culprit, "the culprit", MOST_ROWS)?;
            writeln!(f)?;
            self.sentences().iter().try_for_each(|sentence| writeln!(f, "{sentence}"))?;
            self.list_origins(f, self.culprit, MOST_ROWS)?;
            self.list_order(f, self.order_heading(), MOST_ROWS)?;
            self.redacted.iter().try_for_each(|note| writeln!(f, "\n{}", text::note(note)))
        })
    }

    pub(super) fn title(&self) -> String {
        let kind = if self.condition { "condition" } else { "model" };
        let broken = if self.is_leak() { "history independence under the" } else { "the" };
        let of = format!("violation of {broken} {kind} {}", text::name(&self.model));
        match &self.object {
            Some(object) => format!("{}: a {of}", text::name(object)),
            None => format!("A {of}"),
        }
    }

    /// Draws the operations around the one at the position `focus`, which is pointed out as `what`.
    pub(super) fn draw(
        &self,
        f: &mut Formatter<'_>,
        focus: Option<usize>,
        what: &str,
        most: usize,
    ) -> fmt::Result {
        let pointer = format!("   <- {what}");
        let drawn = self.drawn();
        let Layout { bars, columns, omitted } =
            Layout::new(&drawn, focus.and_then(|at| self.operations.get(at)), most);
        let scale = (WIDTH / columns.max(1)).clamp(1, 4);
        let process = |bar: &Bar<'_>| value(&bar.operation.process).to_string();
        let widest = bars.iter().map(|bar| process(bar).chars().count()).max().unwrap_or(0);
        for bar @ Bar { at, operation, columns: (first, last) } in &bars {
            let (line, remark) = match *at {
                at if at >= self.operations.len() => (".", "   (not judged)"),
                at if focus == Some(at) => ("=", &*pointer),
                _ => ("-", ""),
            };
            let end = if operation.returned.is_some() { '|' } else { '>' };
            let shape = format!(
                "{}|{}{end}",
                " ".repeat(first * scale),
                line.repeat((last - first) * scale - 1)
            );
            let (width, label) = ((columns - 1) * scale + 1, self.label(operation));
            writeln!(f, "  process {:widest$}  {shape:width$}  {label}{remark}", process(bar))?;
        }
        if omitted > 0 {
            writeln!(f, "  ({omitted} operations further from {what} are not drawn)")?;
        }
        Ok(())
    }

    /// Lists the last `most` steps of the order.
    pub(super) fn list_order(
        &self,
        f: &mut Formatter<'_>,
        heading: &str,
        most: usize,
    ) -> fmt::Result {
        let Some(order) = self.order.as_ref().filter(|order| !order.steps.is_empty()) else {
            return Ok(());
        };
        match self.start.as_ref().and_then(|starts| starts.get(order.start)) {
            Some(start) => writeln!(f, "\n{heading}, from the state {}:", value(&start.state))?,
            None => writeln!(f, "\n{heading}:")?,
        }
        for (step, number) in
            order.steps.iter().zip(1..).skip(order.steps.len().saturating_sub(most))
        {
            let Some(operation) = self.operations.get(step.operation) else { continue };
            write!(f, "  {number:>2}. {}", self.label(operation))?;
            if self.redacted.is_none() {
                write!(f, ", leaving {}", value(&step.state))?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
