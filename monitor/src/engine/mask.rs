//! A set of small numbers that is one machine word until it needs more.

/// A set of slots.
#[derive(Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Mask {
    low: u64,
    /// The members from 64 on, less 64. Never empty, so equal sets are equal masks.
    high: Option<Box<Mask>>,
}

impl Clone for Mask {
    /// The derived one is recursive, and so is never inlined.
    #[inline]
    fn clone(&self) -> Self {
        Self { low: self.low, high: self.high.as_deref().map(Self::boxed) }
    }
}

impl Mask {
    #[cold]
    fn boxed(&self) -> Box<Self> {
        Box::new(self.clone())
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.low == 0 && self.high.is_none()
    }

    pub(super) fn len(&self) -> u32 {
        self.words().map(u64::count_ones).sum()
    }

    #[inline]
    pub(super) fn contains(&self, slot: usize) -> bool {
        let word = if slot < 64 { self.low } else { self.words().nth(slot / 64).unwrap_or(0) };
        word >> (slot % 64) & 1 == 1
    }

    #[inline]
    pub(super) fn insert(&mut self, slot: usize) {
        if slot < 64 {
            self.low |= 1 << slot;
            return;
        }
        let mut mask = self;
        for _ in 0..slot / 64 {
            mask = mask.high.get_or_insert_default();
        }
        mask.low |= 1 << (slot % 64);
    }

    /// Without a branch on `condition`, which is seldom predictable.
    #[inline]
    pub(super) fn insert_if(&mut self, condition: bool, slot: usize) {
        if slot < 64 {
            self.low |= u64::from(condition) << slot;
        } else if condition {
            self.insert(slot);
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, slot: usize) {
        if slot < 64 {
            self.low &= !(1 << slot);
        } else {
            self.edit_high(|high| high.remove(slot - 64));
        }
    }

    /// Removes every member of `other`.
    #[inline]
    pub(super) fn subtract(&mut self, other: &Self) {
        self.low &= !other.low;
        if let Some(theirs) = &other.high {
            self.edit_high(|high| high.subtract(theirs));
        }
    }

    #[inline]
    pub(super) fn is_subset(&self, other: &Self) -> bool {
        self.low & !other.low == 0 && (self.high.is_none() || self.is_wide_subset(other))
    }

    #[inline]
    pub(super) fn intersects(&self, other: &Self) -> bool {
        self.low & other.low != 0
            || (self.high.is_some() && self.words().zip(other.words()).any(|(a, b)| a & b != 0))
    }

    /// The members that `other` lacks.
    #[inline]
    pub(super) fn without(&self, other: &Self) -> Self {
        let mut rest = self.clone();
        rest.subtract(other);
        rest
    }

    /// The smallest number that is not a member.
    #[inline]
    pub(super) fn first_gap(&self) -> usize {
        let full = self.words().take_while(|&word| word == u64::MAX).count();
        64 * full + self.words().nth(full).map_or(0, u64::trailing_ones) as usize
    }

    /// The members, in ascending order.
    pub(super) fn iter(&self) -> impl Iterator<Item = usize> {
        let (mut word, mut rest, mut base) = (self.low, self.high.as_deref(), 0);
        std::iter::from_fn(move || {
            while word == 0 {
                let next = rest?;
                (word, rest, base) = (next.low, next.high.as_deref(), base + 64);
            }
            let bit = word.trailing_zeros() as usize;
            word &= word - 1;
            Some(base + bit)
        })
    }

    /// The bytes it holds on the heap, with the allocator's own.
    #[inline]
    pub(super) fn heap_bytes(&self) -> usize {
        (self.words().count() - 1) * 2 * size_of::<Self>()
    }

    #[inline]
    fn words(&self) -> impl Iterator<Item = u64> {
        std::iter::successors(Some(self), |mask| mask.high.as_deref()).map(|mask| mask.low)
    }

    #[cold]
    fn is_wide_subset(&self, other: &Self) -> bool {
        let mut theirs = other.words();
        self.words().all(|ours| ours & !theirs.next().unwrap_or(0) == 0)
    }

    #[cold]
    fn edit_high(&mut self, edit: impl FnOnce(&mut Self)) {
        if let Some(high) = &mut self.high {
            edit(high);
            self.high.take_if(|high| high.is_empty());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::Mask;

    #[test]
    fn behaves_like_a_set_across_word_boundaries() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut sets = [(); 2].map(|()| (Mask::default(), BTreeSet::new()));
        for _ in 0..20_000 {
            sets.swap(0, rng.usize(..2));
            let [(mask, set), (other_mask, other_set)] = &mut sets;
            let slot = [0, 63, 64, 127, 128, 300][rng.usize(..6)];
            match rng.u8(..5) {
                0 | 1 => drop((mask.insert(slot), set.insert(slot))),
                2 | 3 => drop((mask.remove(slot), set.remove(&slot))),
                _ => drop((mask.subtract(other_mask), *set = &*set - other_set)),
            }
            assert!(mask.iter().eq(set.iter().copied()));
            assert_eq!(Some(mask.first_gap()), (0..).find(|slot| !set.contains(slot)));
            assert_eq!(mask.len() as usize, set.len());
            assert_eq!(mask.contains(slot), set.contains(&slot));
            assert_eq!(mask.is_subset(other_mask), set.is_subset(other_set));
            assert_eq!(mask.intersects(other_mask), !set.is_disjoint(other_set));
            assert_eq!(mask == other_mask, set == other_set);
        }
    }
}
