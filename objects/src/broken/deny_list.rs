use std::collections::{BTreeMap, BTreeSet};

use crate::Error;
use crate::auditable::{
    Audit, Auditor, DenyList, Read, Reader, Roles, Write, Writer, collect_until_stable, register,
    resources_to,
};
use crate::base::opaque_debug;

/// Algorithm 4 of "Auditable Shared Objects: From Registers to Synchronization Primitives" as it is
/// printed, for 2 or more processes. **It is not linearizable from three on**; use
/// [`deny_list`](crate::auditable::deny_list).
///
/// A proof reads the other processes' registers one by one. If it pauses after the first, an append
/// and a read can both finish, and the read misses a proof that then turns out valid.
pub fn deny_list_as_printed<R: Clone + Ord>(
    processes: usize,
    resources: impl IntoIterator<Item = R>,
) -> Result<Vec<PrintedMember<R>>, Error> {
    Error::unless_within("the number of processes", processes, 2, crate::auditable::MOST_READERS)?;
    let shares = resources_to(processes, resources, || {
        let roles = Roles { readers: processes, writers: 1, auditors: processes };
        let mut registers: Vec<_> =
            (0..processes).map(|_| register(true, roles)).collect::<Result<_, _>>()?;
        let share = |id: usize| {
            // Nobody uses the handle with which it could read its own register.
            let mut others: Vec<_> =
                registers.iter_mut().map(|register| register.readers.remove(0)).collect();
            others.remove(id);
            let auditors =
                registers.iter_mut().filter_map(|register| register.auditors.pop()).collect();
            PrintedHandles {
                own: registers[id].writers.remove(0),
                others,
                auditors,
                appended: false,
            }
        };
        Ok((0..processes).map(share).collect())
    })?;
    let member = |(id, shares)| PrintedMember { id, processes, shares };
    Ok(shares.into_iter().enumerate().map(member).collect())
}

/// A process of a [`deny_list_as_printed`].
pub struct PrintedMember<R> {
    id: usize,
    processes: usize,
    shares: BTreeMap<R, PrintedHandles>,
}

struct PrintedHandles {
    own: Writer<bool>,
    others: Vec<Reader<bool>>,
    auditors: Vec<Auditor<bool>>,
    appended: bool,
}

impl<R: Clone + Ord> DenyList for PrintedMember<R> {
    type Resource = R;

    fn id(&self) -> usize {
        self.id
    }

    fn append(&mut self, resource: &R) -> Result<(), Error> {
        let share = self.shares.get_mut(resource).ok_or(Error::UnknownResource)?;
        share.own.write(false).map(|()| share.appended = true)
    }

    fn prove(&mut self, resource: &R) -> Result<bool, Error> {
        let share = self.shares.get_mut(resource).ok_or(Error::UnknownResource)?;
        Ok(!share.appended && share.others.iter_mut().all(|other| *other.read()))
    }

    fn read(&mut self) -> BTreeSet<(usize, R)> {
        collect_until_stable(|| {
            let mut proofs = BTreeSet::new();
            for (resource, share) in &mut self.shares {
                let mut provers: Vec<usize> = (0..self.processes).collect();
                for (owner, auditor) in share.auditors.iter_mut().enumerate() {
                    let trail = auditor.audit();
                    provers.retain(|&prover| prover == owner || trail.of(prover).contains(&true));
                }
                proofs.extend(provers.into_iter().map(|prover| (prover, resource.clone())));
            }
            proofs
        })
    }
}

opaque_debug!(PrintedMember<R>);
