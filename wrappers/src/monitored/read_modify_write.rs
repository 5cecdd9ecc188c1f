//! Updates of a map whose new value is computed from the old one.

use std::panic::Location;

use super::{Monitored, MonitoredParts};
use crate::Ending::{Failed, Returned};
use crate::models::{MapOp, Reply};
use crate::{Data, Spec};

impl<S: Spec, T> Monitored<S, T> {
    /// Runs a call that reads the value of `key` in a map and decides on the next, in the manner of `entry` or `compute`.
    ///
    /// The call gets the object and a function. It has to tell that function the value that it found and the one that it is about
    /// to leave, *before* any other thread can see the change. The monitor checks that the key goes from the one to the other in a
    /// single step. A call that retries declares each attempt, and the last one counts. If it declares nothing, it has to change nothing.
    ///
    /// ```
    /// use std::collections::HashMap;
    /// use std::sync::Mutex;
    ///
    /// let monitor = linmon::Monitor::builder().start()?;
    /// let visits = monitor.wrap("visits", linmon::models::Map::new(), Mutex::new(HashMap::new()));
    /// visits.read_modify_write(&"ada", |visits, declare| {
    ///     let mut visits = visits.lock().unwrap();
    ///     let count = visits.get("ada").unwrap_or(&0) + 1;
    ///     declare(visits.get("ada"), Some(&count));
    ///     visits.insert("ada", count);
    /// });
    /// assert_eq!(monitor.finish().verdict(), linmon::Verdict::Linearizable);
    /// # Ok::<(), linmon::StartError>(())
    /// ```
    #[track_caller]
    pub fn read_modify_write<'a, K: Data, V: Data, U>(
        &'a self,
        key: &K,
        call: impl FnOnce(&'a T, &mut dyn FnMut(Option<&V>, Option<&V>)) -> U,
    ) -> U
    where
        S: Spec<Op: From<MapOp<K, V>>, Ret = Reply<V>>,
    {
        let MonitoredParts { object, recorder, .. } = &*self.parts;
        let (site, get) = (Location::caller(), MapOp::Get(key.clone()).into());
        if !self.is_sampled(&get) {
            return call(object, &mut |_, _| {});
        }
        // A call that changes nothing is a get, which has to span the moment of its read. A change takes effect only
        // after it is declared, so its operation begins there.
        let (read, mut found, mut change) = (recorder.open(site, get), None, None);
        let output = call(object, &mut |old, new| {
            let next =
                update(key, old, new).map(|(op, reply)| (recorder.open(site, op.into()), reply));
            found = next.is_none().then(|| old.cloned().into());
            if let Some((earlier, _)) = std::mem::replace(&mut change, next) {
                earlier.end(Failed);
            }
        });
        if let Some((change, reply)) = change {
            change.end(Returned(reply));
        }
        read.end(found.map_or(Failed, Returned));
        output
    }
}

/// The operation that takes `key` from `old` to `new`, and its result. `None` if they are equal.
fn update<K: Data, V: Data>(
    key: &K,
    old: Option<&V>,
    new: Option<&V>,
) -> Option<(MapOp<K, V>, Reply<V>)> {
    Some(match (old, new) {
        (None, Some(new)) => (MapOp::TryInsert(key.clone(), new.clone()), Reply::Empty),
        (Some(old), None) => (MapOp::RemoveIf(key.clone(), old.clone()), Reply::Flag(true)),
        (Some(old), Some(new)) if old != new => {
            (MapOp::Cas(key.clone(), old.clone(), new.clone()), Reply::Flag(true))
        }
        _ => return None,
    })
}
