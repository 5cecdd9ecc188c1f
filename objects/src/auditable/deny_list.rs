//! The immediate deny list of "Auditable Shared Objects: From Registers to Synchronization
//! Primitives", repaired: its Algorithm 4 is not linearizable for three processes or more.
//!
//! For each resource, each process has a register that only it reads and all the others write. So a
//! valid proof is a single read, which an audit cannot catch half done.

use std::collections::{BTreeMap, BTreeSet};

use super::{Audit, Auditor, MOST_READERS, Read, Reader, Roles, Write, Writer, register};
use crate::Error;
use crate::base::{injected, opaque_debug};

/// The role of a process of a deny list.
pub trait DenyList {
    /// What access is denied to.
    type Resource;

    /// The number under which [`read`](Self::read) lists this process.
    fn id(&self) -> usize;

    /// Denies `resource` to every process, for good.
    fn append(&mut self, resource: &Self::Resource) -> Result<(), Error>;

    /// Says whether `resource` is still allowed. If it is, this process is on record as having
    /// proved so.
    fn prove(&mut self, resource: &Self::Resource) -> Result<bool, Error>;

    /// Every pair of a process and a resource for which it has made a valid proof.
    fn read(&mut self) -> BTreeSet<(usize, Self::Resource)>;
}

/// A deny list over `resources` for 1 to [`MOST_READERS`] processes. Every operation is wait-free.
///
/// With `n` processes and `r` resources it has `n * r` registers, and a read audits all of them at
/// most `n * r + 1` times: twice, unless proofs are being made meanwhile.
pub fn deny_list<R: Clone + Ord>(
    processes: usize,
    resources: impl IntoIterator<Item = R>,
) -> Result<Vec<Member<R>>, Error> {
    let shares = resources_to(processes, resources, || {
        let roles = Roles { readers: 1, writers: processes - 1, auditors: processes };
        let mut registers: Vec<_> =
            (0..processes).map(|_| register(true, roles)).collect::<Result<_, _>>()?;
        let share = |id: usize| {
            let others = registers.iter_mut().enumerate().filter(|(owner, _)| *owner != id);
            let others = others.filter_map(|(_, register)| register.writers.pop()).collect();
            let auditors =
                registers.iter_mut().filter_map(|register| register.auditors.pop()).collect();
            ResourceHandles {
                own: registers[id].readers.remove(0),
                others,
                auditors,
                appended: false,
            }
        };
        Ok((0..processes).map(share).collect())
    })?;
    Ok(shares.into_iter().enumerate().map(|(id, shares)| Member { id, shares }).collect())
}

/// Each process's handles to each resource. `share_out` gives the handles to one new resource.
pub(crate) fn resources_to<R: Clone + Ord, S>(
    processes: usize,
    resources: impl IntoIterator<Item = R>,
    share_out: impl Fn() -> Result<Vec<S>, Error>,
) -> Result<Vec<BTreeMap<R, S>>, Error> {
    Error::unless_within("the number of processes", processes, 1, MOST_READERS)?;
    let mut members: Vec<_> = (0..processes).map(|_| BTreeMap::new()).collect();
    for resource in resources {
        for (member, share) in members.iter_mut().zip(share_out()?) {
            member.insert(resource.clone(), share);
        }
    }
    Ok(members)
}

/// Collects a set that only grows until two collects agree, so that it was just that at some instant.
pub(crate) fn collect_until_stable<T: Ord>(
    mut collect: impl FnMut() -> BTreeSet<T>,
) -> BTreeSet<T> {
    let mut previous = BTreeSet::new();
    loop {
        let latest = collect();
        if latest == previous || injected!(SingleCollect) {
            return latest;
        }
        previous = latest;
    }
}

/// A process of a [`deny_list`].
pub struct Member<R> {
    id: usize,
    shares: BTreeMap<R, ResourceHandles>,
}

/// One process's handles to the registers of one resource, which say whether it is allowed.
struct ResourceHandles {
    own: Reader<bool>,
    others: Vec<Writer<bool>>,
    /// One for each process's register, in order.
    auditors: Vec<Auditor<bool>>,
    appended: bool,
}

impl ResourceHandles {
    fn append(&mut self) -> Result<(), Error> {
        if !self.appended {
            self.others.iter_mut().try_for_each(|other| other.write(false))?;
            self.appended = true;
        }
        Ok(())
    }
}

impl<R: Clone + Ord> DenyList for Member<R> {
    type Resource = R;

    fn id(&self) -> usize {
        self.id
    }

    fn append(&mut self, resource: &R) -> Result<(), Error> {
        self.shares.get_mut(resource).ok_or(Error::UnknownResource)?.append()
    }

    fn prove(&mut self, resource: &R) -> Result<bool, Error> {
        let share = self.shares.get_mut(resource).ok_or(Error::UnknownResource)?;
        let allowed = !share.appended && *share.own.read();
        // The append may be half done. It has to be whole before anybody is told no.
        if !allowed && !injected!(ProveDoesNotFinishAppend) {
            share.append()?;
        }
        Ok(allowed)
    }

    fn read(&mut self) -> BTreeSet<(usize, R)> {
        collect_until_stable(|| {
            let mut proofs = BTreeSet::new();
            for (resource, share) in &mut self.shares {
                for (prover, auditor) in share.auditors.iter_mut().enumerate() {
                    if auditor.audit().of(0).contains(&true) {
                        proofs.insert((prover, resource.clone()));
                    }
                }
            }
            proofs
        })
    }
}

opaque_debug!(Member<R>);
