//! Labelling operations with the `tracing` spans around them.

use tracing::Span;
use tracing_subscriber::Registry;
use tracing_subscriber::fmt::FormattedFields;
use tracing_subscriber::fmt::format::{DefaultFields, JsonFields};
use tracing_subscriber::registry::{LookupSpan, SpanRef};

use super::builder::Builder;

impl Builder {
    /// [Labels](Self::label_with) each operation with the `tracing` spans that its call is in, as a log line has them:
    /// `request{id=17}:transfer{from=3}`. Spans that are too long for a label are cut at the inner end.
    ///
    /// The fields are those that a `fmt` layer of `tracing-subscriber` has written. Without one, a span has only its name.
    pub fn label_with_spans(self) -> Self {
        self.label_with(current_spans)
    }
}

fn current_spans() -> Option<String> {
    let current = Span::current();
    let scope = current.with_subscriber(|(id, subscriber)| {
        let spans = subscriber.downcast_ref::<Registry>()?.span(id)?.scope().from_root();
        Some(Vec::from_iter(spans.map(|span| describe(&span))).join(":"))
    });
    scope.flatten().or_else(|| Some(current.metadata()?.name().to_owned()))
}

fn describe(span: &SpanRef<'_, Registry>) -> String {
    let (name, extensions) = (span.name(), span.extensions());
    let text = extensions.get::<FormattedFields<DefaultFields>>().map(|it| &it.fields);
    match (text, extensions.get::<FormattedFields<JsonFields>>()) {
        (Some(text), _) if !text.is_empty() => format!("{name}{{{}}}", without_styles(text)),
        (None, Some(json)) if json.fields != "{}" => format!("{name}{}", json.fields),
        _ => name.to_owned(),
    }
}

/// `text` without the escape sequences that make the names of fields italic in a terminal.
fn without_styles(text: &str) -> String {
    let mut pieces = text.split("\u{1b}[");
    let first = pieces.next().unwrap_or_default();
    pieces.fold(first.to_owned(), |plain, styled| {
        let rest = styled.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';');
        plain + rest.strip_prefix('m').unwrap_or(styled)
    })
}
