//! Where the operations of a witness came from, in words.

use std::fmt::{self, Display, Formatter};

use super::layout::Layout;
use super::page::Escaped;
use super::text::{self, value};
use crate::witness::{Interval, OperationOrigin, Witness};

/// A witness from a file may have any number of fields.
const MOST_FIELDS: usize = 32;

/// The headings of [`OperationOrigin::columns`].
const HEADINGS: [&str; 4] = ["Who", "Where", "When", "Details"];

impl OperationOrigin {
    /// Who made the call, where, when, and with what label or fields. Any of them may be empty.
    pub(super) fn columns(&self) -> [String; 4] {
        [self.who(), self.place(), self.moment(), self.details()]
    }

    fn who(&self) -> String {
        match (self.task, self.thread, &self.thread_name) {
            (Some(task), ..) => format!("task {task}"),
            (_, Some(thread), Some(name)) => format!("thread {thread} ({})", text::name(name)),
            (_, Some(thread), None) => format!("thread {thread}"),
            _ => String::new(),
        }
    }

    fn place(&self) -> String {
        let lines = match (self.line, self.end_line.filter(|&end| Some(end) != self.line)) {
            (Some(line), Some(end)) => format!("lines {line} and {end}"),
            (Some(line), None) => format!("line {line}"),
            (None, _) => String::new(),
        };
        match (&self.site, &self.file) {
            (Some(site), _) => text::note(site).to_string(),
            (None, Some(file)) => format!("{}, {lines}", text::note(file)),
            (None, None) => lines,
        }
    }

    fn moment(&self) -> String {
        match (&self.time, self.within_ms, &self.received) {
            (Some(time), Some(within), _) => format!("{} +/-{within} ms", text::name(time)),
            (Some(time), None, _) => text::name(time).to_string(),
            (None, _, Some(received)) => format!("received {}", text::name(received)),
            (None, _, None) => String::new(),
        }
    }

    fn details(&self) -> String {
        let label = self.label.iter().map(|label| text::note(label).to_string());
        let fields = self.fields.iter().take(MOST_FIELDS);
        let fields = fields.map(|(name, it)| format!("{}={}", text::name(name), text::state(it)));
        Vec::from_iter(label.chain(fields)).join(" ")
    }
}

impl Display for OperationOrigin {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let columns = self.columns().into_iter().filter(|column| !column.is_empty());
        f.write_str(&Vec::from_iter(columns).join("  "))
    }
}

impl Witness {
    /// The operations that have an origin, out of the `most` around `focus` and the last change.
    fn with_origins(
        &self,
        focus: Option<usize>,
        most: usize,
    ) -> Vec<(&Interval, &OperationOrigin)> {
        let focus = focus.and_then(|at| self.operations.get(at));
        let bars = Layout::new(&self.operations, focus, most).bars;
        let mut shown = Vec::from_iter(bars.iter().map(|bar| bar.operation));
        let last_change = self.last_change.as_ref().map(|change| &change.operation);
        shown.extend(last_change.filter(|change| !shown.contains(change)));
        shown.sort_by_key(|operation| operation.call);
        shown.into_iter().filter_map(|it| Some((it, it.origin.as_deref()?))).collect()
    }

    /// Lists the origins of the `most` operations around the one at `focus`, for a terminal.
    pub(super) fn list_origins(
        &self,
        f: &mut Formatter<'_>,
        focus: Option<usize>,
        most: usize,
    ) -> fmt::Result {
        let shown = self.with_origins(focus, most);
        if !shown.is_empty() {
            writeln!(f, "\nWhere they came from:")?;
        }
        for (operation, origin) in shown {
            writeln!(f, "  {}\n      {origin}", self.label_with_process(operation))?;
        }
        Ok(())
    }

    /// The same as a table of a page, which has only the columns that say something.
    pub(super) fn tabulate_origins(&self, f: &mut Formatter<'_>, most: usize) -> fmt::Result {
        let shown = self.with_origins(self.culprit, most);
        let rows = Vec::from_iter(shown.iter().map(|(_, origin)| origin.columns()));
        let is_used = |&column: &usize| rows.iter().any(|row| !row[column].is_empty());
        let used = Vec::from_iter((0..HEADINGS.len()).filter(is_used));
        if used.is_empty() {
            return Ok(());
        }
        write!(
            f,
            "<h2>Where they came from</h2>\n<table id=origins>\n<tr><th>Operation<th>Process"
        )?;
        used.iter().try_for_each(|&column| write!(f, "<th>{}", HEADINGS[column]))?;
        for ((operation, _), row) in shown.iter().zip(&rows) {
            let mark = if self.the_culprit() == Some(operation) { "<b>culprit</b> " } else { "" };
            let (label, process) =
                (Escaped(self.label(operation)), Escaped(value(&operation.process)));
            write!(f, "\n<tr><td>{mark}<code>{label}</code><td>{process}")?;
            used.iter().try_for_each(|&column| write!(f, "<td>{}", Escaped(&row[column])))?;
        }
        writeln!(f, "\n</table>")
    }
}
