//! What one partition has found of each object.

use std::sync::Arc;

use foldhash::HashMap;

use super::account::{Account, Accounts, Book, Counts};
use super::reader::News;
use crate::budget::Reason;
use crate::history::Cause;
use crate::remote::batch::Strand;
use crate::runtime::ViolationSender;

pub(super) struct Books {
    accounts: Arc<Accounts>,
    violation_sender: ViolationSender,
    by_name: HashMap<String, (Arc<Account>, Book)>,
    has_new_violation: bool,
}

impl Books {
    pub(super) fn new(accounts: Arc<Accounts>, violation_sender: ViolationSender) -> Self {
        Self { accounts, violation_sender, by_name: HashMap::default(), has_new_violation: false }
    }

    pub(super) fn restore(&mut self, books: Vec<(String, Book)>) {
        for (name, book) in books {
            let account = self.accounts.open(&name, &book.model);
            account.inherit(&book);
            self.by_name.insert(name, (account, book));
        }
    }

    pub(super) fn save(&mut self) -> Vec<(String, Book)> {
        self.has_new_violation = false;
        self.by_name.iter().map(|(name, (_, book))| (name.clone(), book.clone())).collect()
    }

    /// Whether there has been one since they were saved.
    pub(super) fn has_new_violation(&self) -> bool {
        self.has_new_violation
    }

    /// The way for a strand to tell its news.
    pub(super) fn teller(&mut self, strand: &Strand) -> impl FnMut(News) + use<'_> {
        let Self { accounts, violation_sender, by_name, has_new_violation } = self;
        let (name, model, is_redacted) = (&strand.object, &strand.model.name, strand.is_redacted);
        let new = || (accounts.open(name, model), Book::of(model));
        let (account, book) = by_name.entry(name.clone()).or_insert_with(new);
        move |news| {
            let violations = book.violations;
            account.tell(news, is_redacted, book, violation_sender);
            *has_new_violation |= book.violations > violations;
        }
    }

    /// Gives each object a gap, unless it has had one for missing batches.
    pub(super) fn doubt_all(&mut self) {
        for (account, book) in
            self.by_name.values_mut().filter(|(_, book)| !book.has(Reason::Missing))
        {
            account.tell(News::Gap(Cause::Missing), false, book, &self.violation_sender);
        }
    }

    /// Keeps the counts of a strand that is forgotten.
    pub(super) fn retire(&mut self, strand: &Strand, counts: Counts) {
        if let Some((_, book)) = self.by_name.get_mut(&strand.object) {
            book.ended = book.ended + Counts { strands: 0, ..counts };
        }
    }

    /// Shows the counts, with those of the `live` strands. If the worker `is_stopping`, what is not judged yet
    /// is left to the next, and is not counted here.
    pub(super) fn publish<'a>(
        &self,
        partition: usize,
        live: impl Iterator<Item = (&'a Strand, Counts)>,
        is_stopping: bool,
    ) {
        let mut sums = HashMap::<&str, Counts>::default();
        for (strand, counts) in live {
            let sum = sums.entry(&strand.object).or_default();
            *sum = *sum + counts;
        }
        for (name, (account, book)) in &self.by_name {
            let mut counts = book.ended + sums.get(name.as_str()).copied().unwrap_or_default();
            if is_stopping {
                counts.logged = counts.tally.checked + counts.tally.failed + counts.tally.unchecked;
            }
            account.publish(partition, counts);
        }
    }
}
