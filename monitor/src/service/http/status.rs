//! The status page. Its links are relative, so that it also works under a proxy's prefix.

use std::fmt::{self, Display, Formatter};
use std::time::SystemTime;

use crate::service::hosts::HostSummary;
use crate::service::summary::ObjectSummary;
use crate::service::witness_store::WitnessListing;
use crate::witness::page::{Escaped, HEAD, STYLE};

const MORE_STYLE: &str = "
a { color: var(--placed-edge); }
table { border-collapse: collapse; width: 100%; }
th, td { padding: .3rem 1rem .3rem 0; border-bottom: 1px solid var(--rule); text-align: left; vertical-align: top; }
th { white-space: nowrap; }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap; }
.violation { color: var(--culprit-edge); font-weight: bold; }
";

const LINKS: &str = "<p class=note><a href=metrics>Metrics</a> · <a href=v1/objects>Objects as JSON</a> · \
    <a href=v1/witnesses>Witnesses as JSON</a> · <a href=healthz>Health</a> · <a href=readyz>Readiness</a> · \
    <a href=openapi.json>API</a></p>";

/// `witnesses` is `None` for those who may not see them.
pub(super) fn page(
    objects: &[ObjectSummary],
    witnesses: Option<&[WitnessListing]>,
) -> impl Display {
    fmt::from_fn(move |f| {
        writeln!(f, "{HEAD}\n<title>linmon</title>\n<style>\n{STYLE}{MORE_STYLE}</style>")?;
        writeln!(f, "<main>\n<h1>linmon</h1>\n{LINKS}\n<h2>Objects</h2>")?;
        let counts = ["Coverage", "Checked", "Unchecked", "Waiting", "Gaps"];
        table(f, (&["Name", "Model", "Verdict"], &counts), objects, object)?;
        let hosts =
            objects.iter().flat_map(|it| it.hosts.iter().flatten().map(move |host| (it, host)));
        let hosts: Vec<_> = hosts.collect();
        if !hosts.is_empty() {
            writeln!(f, "<h2>Hosts</h2>")?;
            let numbers = ["Lag", "Uncertainty", "Dropped"];
            table(f, (&["Object", "Host", "State"], &numbers), &hosts, host)?;
        }
        writeln!(f, "<h2>Witnesses</h2>")?;
        match witnesses {
            Some(witnesses) => {
                table(f, (&["Witness", "Object", "Model"], &["Age"]), witnesses, witness)?
            }
            None => {
                writeln!(f, "<p><a href=witnesses>Show them</a>. The password is the token.</p>")?
            }
        }
        writeln!(f, "</main>")
    })
}

fn table<T>(
    f: &mut Formatter<'_>,
    (words, numbers): (&[&str], &[&str]),
    rows: &[T],
    row: fn(&mut Formatter<'_>, &T) -> fmt::Result,
) -> fmt::Result {
    if rows.is_empty() {
        return writeln!(f, "<p>There are none.</p>");
    }
    write!(f, "<table>\n<tr>")?;
    words.iter().try_for_each(|title| write!(f, "<th>{title}"))?;
    numbers.iter().try_for_each(|title| write!(f, "<th class=number>{title}"))?;
    rows.iter().try_for_each(|it| write!(f, "\n<tr>").and_then(|()| row(f, it)))?;
    writeln!(f, "\n</table>")
}

fn object(f: &mut Formatter<'_>, it: &ObjectSummary) -> fmt::Result {
    let (name, model, verdict) = (Escaped(&it.name), Escaped(&it.model), it.verdict);
    write!(f, "<td>{name}<td>{model}<td class={verdict}>{verdict}")?;
    it.reason.iter().try_for_each(|reason| write!(f, "<p class=note>{}</p>", Escaped(reason)))?;
    // Rounded down, so that 100% means all.
    write!(f, "<td class=number>{:.1}%", (it.coverage * 1000.0).floor() / 10.0)?;
    let counts = [it.operations, it.unchecked, it.backlog, it.gaps];
    counts.iter().try_for_each(|count| write!(f, "<td class=number>{count}"))
}

fn host(f: &mut Formatter<'_>, (object, it): &(&ObjectSummary, &HostSummary)) -> fmt::Result {
    let (object, name, state) = (Escaped(&object.name), Escaped(&it.id.name), it.state.name());
    write!(f, "<td>{object}<td>{name}<td>{state}<td class=number>{:.1} s", it.lag_seconds)?;
    write!(f, "<td class=number>")?;
    if let Some(seconds) = it.uncertainty_seconds {
        write!(f, "{:.2} ms", seconds * 1e3)?;
    }
    write!(f, "<td class=number>{}", it.dropped)
}

fn witness(f: &mut Formatter<'_>, it: &WitnessListing) -> fmt::Result {
    let (id, model) = (Escaped(&it.id), Escaped(&it.model));
    let object = Escaped(it.object.as_deref().unwrap_or_default());
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
    let seconds = (now - it.time) as u64;
    let units = [(86_400, "d"), (3600, "h"), (60, "min")];
    let (size, unit) = units.into_iter().find(|it| seconds >= 2 * it.0).unwrap_or((1, "s"));
    write!(
        f,
        "<td><a href=\"v1/witnesses/{id}/page\">{id}</a> (<a href=\"v1/witnesses/{id}\">JSON</a>)"
    )?;
    write!(f, "<td>{object}<td>{model}<td class=number>{} {unit}", seconds / size)
}
