//! One page with everything in it. It has no script, and its policy forbids loading anything.

use std::fmt::{self, Display, Formatter, Write};

use super::layout::{Bar, Layout};
use super::text::{self, value};
use crate::escape::visible;
use crate::witness::{Interval, Witness};

/// How many operations a timeline has, and how many steps of the order are listed. With every value
/// cut short, these bound the size of the page.
const MOST_BARS: usize = 64;

/// How many bytes a piece of text takes in the page at most. Escapes can make it far longer than it looks.
const LONGEST_TEXT: usize = 1500;

pub(crate) const HEAD: &str = r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">"#;

pub(crate) const STYLE: &str = include_str!("page.css");

/// Text, with nothing in it that HTML would take for markup, and nothing invisible.
pub(crate) struct Escaped<T>(pub(crate) T);

impl<T: Display> Display for Escaped<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut escaped = String::new();
        for c in visible(&self.0.to_string()).chars() {
            match c {
                _ if escaped.len() >= LONGEST_TEXT => return write!(f, "{escaped}..."),
                '&' | '<' | '>' | '"' | '\'' => write!(escaped, "&#{};", u32::from(c))?,
                _ => escaped.push(c),
            }
        }
        f.write_str(&escaped)
    }
}

impl Witness {
    /// It as one HTML page of under 2 MB, which loads nothing else: a lane for each process, the
    /// culprit, and the longest legal order with the model's state after each step.
    pub fn page(&self) -> impl Display {
        fmt::from_fn(|f| {
            let title = Escaped(self.title());
            writeln!(f, "{HEAD}\n<title>{title}</title>\n<style>\n{STYLE}</style>")?;
            writeln!(f, "<main>\n<h1>{title}</h1>")?;
            self.sentences()
                .iter()
                .try_for_each(|sentence| writeln!(f, "<p>{}</p>", Escaped(sentence)))?;
            self.redacted.iter().try_for_each(|note| {
                writeln!(f, "<p class=note>{}</p>", Escaped(text::note(note)))
            })?;
            self.lanes(f, &self.drawn(), true, MOST_BARS)?;
            writeln!(
                f,
                "<p class=note>Time runs to the right. Point at an operation, or tab to it, for its details.</p>"
            )?;
            self.tabulate_origins(f, MOST_BARS)?;
            self.steps(f, self.order_heading(), MOST_BARS)?;
            if !self.context.is_empty() {
                writeln!(f, "<details>\n<summary>The history before it was shrunk</summary>")?;
                self.lanes(f, &self.context, false, MOST_BARS)?;
                writeln!(f, "</details>")?;
            }
            writeln!(f, "</main>")
        })
    }

    /// `judged` says that `operations` are the witness's own, and not its context.
    pub(super) fn lanes(
        &self,
        f: &mut Formatter<'_>,
        operations: &[Interval],
        judged: bool,
        most: usize,
    ) -> fmt::Result {
        let Layout { bars, omitted, .. } = Layout::new(operations, self.the_culprit(), most);
        // A process whose operations overlap, as after a pending one, needs more than one row.
        let mut rows: Vec<Vec<&Bar<'_>>> = Vec::new();
        for bar in &bars {
            let fits = |last: &&Bar<'_>| {
                last.operation.process == bar.operation.process && last.columns.1 < bar.columns.0
            };
            match rows.iter_mut().find(|row| row.last().is_some_and(fits)) {
                Some(row) => row.push(bar),
                None => rows.push(vec![bar]),
            }
        }
        rows.sort_by_key(|row| {
            (row[0].operation.process.as_i64(), row[0].operation.process.to_string())
        });

        writeln!(f, "<div class=scroll><div class=timeline>")?;
        for (row, number) in rows.iter().zip(1..) {
            let process = Escaped(value(&row[0].operation.process));
            writeln!(f, "<div class=lane style=\"grid-row:{number}\">process {process}</div>")?;
            row.iter().try_for_each(|bar| self.bar(f, bar, number, judged))?;
        }
        writeln!(f, "</div></div>")?;
        if omitted > 0 {
            writeln!(
                f,
                "<p class=note>{omitted} operations further from the culprit are only in the dump.</p>"
            )?;
        }
        Ok(())
    }

    fn bar(&self, f: &mut Formatter<'_>, bar: &Bar<'_>, row: usize, judged: bool) -> fmt::Result {
        let Bar { at, operation, columns: (first, last) } = *bar;
        let is_judged = judged && at < self.operations.len();
        let is_culprit = if judged {
            is_judged && self.culprit == Some(at)
        } else {
            self.the_culprit() == Some(operation)
        };
        let steps =
            self.order.iter().filter(|_| is_judged).flat_map(|order| order.steps.iter().zip(1..));
        let step = steps.into_iter().find(|(step, _)| step.operation == at);
        let class = [
            (is_culprit, " culprit"),
            (step.is_some(), " placed"),
            (operation.returned.is_none(), " pending"),
        ];
        let class: String =
            class.iter().filter(|(applies, _)| *applies).map(|(_, name)| *name).collect();
        let label = Escaped(self.label(operation));

        write!(
            f,
            "<div class=\"op{class}\" tabindex=0 style=\"grid-area:{row}/{}/auto/{}\">",
            first + 2,
            last + 3
        )?;
        match step {
            _ if is_culprit => write!(f, "<b>culprit</b> ")?,
            Some((_, number)) => write!(f, "<b>{number}</b> ")?,
            None if judged && !is_judged => write!(f, "<b>not judged</b> ")?,
            None => {}
        }
        write!(
            f,
            "<code>{label}</code><span class=tip><code>{label}</code>, called at {}",
            operation.call
        )?;
        operation.returned.iter().try_for_each(|time| write!(f, ", returned at {time}"))?;
        operation.origin.iter().try_for_each(|origin| write!(f, "<br>{}", Escaped(origin)))?;
        if self.redacted.is_none() {
            let last = self.order.as_ref().filter(|_| judged && is_culprit).and_then(|order| {
                order
                    .steps
                    .last()
                    .map(|step| &step.state)
                    .or(Some(&self.start.as_ref()?.get(order.start)?.state))
            });
            match (step, last) {
                (Some((step, _)), _) => write!(
                    f,
                    "<br>State after it: <code>{}</code>",
                    Escaped(text::state(&step.state))
                )?,
                (None, Some(state)) => write!(
                    f,
                    "<br>State where the order ends: <code>{}</code>",
                    Escaped(text::state(state))
                )?,
                (None, None) => {}
            }
        }
        writeln!(f, "</span></div>")
    }

    /// Lists the last `most` steps of the order.
    pub(super) fn steps(&self, f: &mut Formatter<'_>, heading: &str, most: usize) -> fmt::Result {
        let Some(order) = &self.order else { return Ok(()) };
        let skipped = order.steps.len().saturating_sub(most);
        writeln!(
            f,
            "<h2>{heading}</h2>\n<table>\n<tr><th>Step<th>Operation<th>Process<th>State after it"
        )?;
        let state = |state| {
            Escaped(fmt::from_fn(move |f| {
                if self.redacted.is_some() { Ok(()) } else { text::state(state).fmt(f) }
            }))
        };
        if let Some(start) =
            self.start.as_ref().and_then(|starts| starts.get(order.start)).filter(|_| skipped == 0)
        {
            writeln!(f, "<tr><td><td>at the start<td><td><code>{}</code>", state(&start.state))?;
        }
        for (step, number) in order.steps.iter().zip(1..).skip(skipped) {
            let Some(operation) = self.operations.get(step.operation) else { continue };
            let (label, process) =
                (Escaped(self.label(operation)), Escaped(value(&operation.process)));
            writeln!(
                f,
                "<tr><td>{number}<td><code>{label}</code><td>{process}<td><code>{}</code>",
                state(&step.state)
            )?;
        }
        writeln!(f, "</table>")
    }
}
