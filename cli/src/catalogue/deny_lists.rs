//! Deny lists. A list has little left to do once its resources are denied, so the threads move on to a
//! new one together, every few dozen operations.

use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use linmon_objects::Error;
use linmon_objects::auditable::{DenyList, deny_list};
use linmon_objects::broken::deny_list_as_printed;
use linmon_objects::watched::DenyLists;

use crate::driver::{Client, RunSetup, client, pausing, yielding};

const RESOURCES: u8 = 3;
const KNOWN: &str = "a list refuses none of the resources that it was made with";
const OPERATIONS_PER_LIST: u64 = 32;

/// The current list.
struct CurrentList<M, F> {
    new_list: F,
    operations: u64,
    /// The handles that no thread has picked up yet.
    members: Vec<Option<M>>,
}

fn clients<M, F>(mut new_list: F) -> Result<Vec<Client>>
where
    M: DenyList<Resource = u8> + Send + 'static,
    F: FnMut() -> Result<Vec<M>, Error> + Send + 'static,
{
    let first = new_list()?;
    let members = first.iter().map(|_| None).collect();
    let table = Arc::new(Mutex::new(CurrentList { new_list, operations: 0, members }));
    let thread = |mut member: M| {
        let table = table.clone();
        client(move |rng, _| {
            {
                let mut table = table.lock().unwrap_or_else(PoisonError::into_inner);
                table.operations += 1;
                if table.operations.is_multiple_of(OPERATIONS_PER_LIST)
                    && let Ok(members) = (table.new_list)()
                {
                    table.members = members.into_iter().map(Some).collect();
                }
                if let Some(newer) = table.members[member.id()].take() {
                    member = newer;
                }
            }
            let resource = rng.u8(..RESOURCES);
            match rng.u8(..8) {
                0 => member.append(&resource).expect(KNOWN),
                1..5 => _ = member.prove(&resource).expect(KNOWN),
                _ => _ = member.read(),
            }
        })
    };
    Ok(yielding(first.into_iter().map(thread)))
}

fn make_clients<M: DenyList<Resource = u8> + Send + 'static>(
    setup: RunSetup<'_>,
    mut new_list: impl FnMut() -> Result<Vec<M>, Error> + Send + 'static,
) -> Result<Vec<Client>> {
    match setup.monitor.map(|monitor| DenyLists::new(monitor, setup.name)) {
        Some(lists) => clients(move || Ok(lists.watch(new_list()?))),
        None => clients(new_list),
    }
}

pub(super) fn repaired(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    let processes = setup.threads;
    make_clients(setup, move || deny_list(processes, 0..RESOURCES))
}

pub(super) fn as_printed(setup: RunSetup<'_>) -> Result<Vec<Client>> {
    let processes = setup.threads;
    let clients = make_clients(setup, move || deny_list_as_printed(processes, 0..RESOURCES))?;
    Ok(clients.into_iter().map(|client| pausing(client, 64)).collect())
}
