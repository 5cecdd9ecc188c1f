//! A stretch of any history, with the order that was found for it.

use std::fmt::{self, Display, Formatter};

use serde_json::Value as Json;

use super::page::{Escaped, HEAD, STYLE};
use super::text;
use crate::witness::violation::{LegalOrder, Placed};
use crate::witness::{Interval, Witness};

/// How many operations a terminal gets.
const MOST_ROWS: usize = 40;

/// The most bytes in a page.
const LARGEST_PAGE: usize = 2_000_000;

const ORDER: &str = "The order that was found";

/// A stretch of a checked history, for people to look at. [`FileCheck::draw`](crate::FileCheck::draw) makes one.
#[derive(Clone, Debug)]
pub struct Drawing {
    pub(crate) model: String,
    /// The outcome of the check, a line at a time.
    pub(crate) summary: Vec<String>,
    /// In call order.
    pub(crate) operations: Vec<DrawnOperation>,
    /// How many operations the stretch has, which may be more than are kept.
    pub(crate) count: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct DrawnOperation {
    pub(crate) interval: Interval,
    pub(crate) is_culprit: bool,
    /// A number that grows with its place in the order, and the state after it.
    pub(crate) step: Option<((u64, usize), Json)>,
}

impl Drawing {
    /// The most operations that a page has.
    pub(crate) const MOST_DRAWN: usize = 2000;

    /// The `most` of `count` positions that are drawn: the first, or those that lead up to `culprit`.
    pub(crate) fn window(
        count: usize,
        culprit: Option<usize>,
        most: usize,
    ) -> std::ops::Range<usize> {
        let end = culprit.map_or(0, |at| at + 1 + most / 4).max(most).min(count);
        end.saturating_sub(most)..end
    }

    /// It as text for a terminal: the verdict, a timeline, and the order.
    pub fn timeline(&self) -> impl Display {
        fmt::from_fn(|f| {
            let shown = self.as_witness(MOST_ROWS);
            self.summary.iter().try_for_each(|line| writeln!(f, "{line}"))?;
            writeln!(f)?;
            shown.draw(f, shown.culprit, "the culprit", MOST_ROWS)?;
            self.omission(&shown).iter().try_for_each(|note| writeln!(f, "  ({note})"))?;
            shown.list_order(f, ORDER, MOST_ROWS)
        })
    }

    /// It as one HTML page of under 2 MB, which loads nothing else: a lane for each process, and the order with the
    /// model's state after each step.
    pub fn page(&self) -> impl Display {
        let mut most = Self::MOST_DRAWN;
        loop {
            let shown = self.as_witness(most);
            let page = fmt::from_fn(|f| self.write_page(f, &shown)).to_string();
            if page.len() < LARGEST_PAGE || most == 1 {
                return page;
            }
            most = (shown.operations.len() * 2 / 3).max(1);
        }
    }

    fn write_page(&self, f: &mut Formatter<'_>, shown: &Witness) -> fmt::Result {
        let title = Escaped(format!("A history of the model {}", text::name(&self.model)));
        writeln!(f, "{HEAD}\n<title>{title}</title>\n<style>\n{STYLE}</style>")?;
        writeln!(f, "<main>\n<h1>{title}</h1>")?;
        self.summary.iter().try_for_each(|line| writeln!(f, "<p>{}</p>", Escaped(line)))?;
        shown.lanes(f, &shown.operations, true, usize::MAX)?;
        self.omission(shown)
            .iter()
            .try_for_each(|note| writeln!(f, "<p class=note>{note}.</p>"))?;
        writeln!(
            f,
            "<p class=note>Time runs to the right, and the numbers give the order. \
             Point at an operation, or tab to it, for its details.</p>"
        )?;
        shown.steps(f, ORDER, usize::MAX)?;
        writeln!(f, "</main>")
    }

    fn omission(&self, shown: &Witness) -> Option<String> {
        let (first, last) = (shown.operations.first()?.call, shown.operations.last()?.call);
        let (drawn, count) = (shown.operations.len(), self.count);
        (drawn < count).then(|| {
            format!("{drawn} of {count} operations, called from {first} to {last}; --from, --to and --key choose others")
        })
    }

    /// At most `most` operations, in the form in which a witness draws them.
    fn as_witness(&self, most: usize) -> Witness {
        let culprit = self.operations.iter().position(|it| it.is_culprit);
        let shown = &self.operations[Self::window(self.operations.len(), culprit, most)];
        let labelled = |drawn: &DrawnOperation| {
            let mut interval = drawn.interval.clone();
            if !interval.key.is_null() {
                interval.f.text = format!("{}: {}", interval.key, interval.f.text);
            }
            interval
        };
        let mut steps: Vec<_> =
            shown.iter().enumerate().filter_map(|(at, it)| Some((it.step.as_ref()?, at))).collect();
        steps.sort_by_key(|((place, _), _)| *place);
        let steps: Vec<_> = steps
            .into_iter()
            .map(|((_, state), operation)| Placed { operation, state: state.clone() })
            .collect();
        Witness {
            culprit: shown.iter().position(|it| it.is_culprit),
            order: (!steps.is_empty()).then_some(LegalOrder { start: 0, steps }),
            ..Witness::bare(&self.model, shown.iter().map(labelled).collect())
        }
    }
}
