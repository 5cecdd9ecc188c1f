use serde::{Deserialize, Serialize};

use super::Reply;
use crate::model::{Clue, Effect, Model, Resume, Spec};

/// An atomic integer or `bool`, with the operations of the standard library's.
///
/// Operations and results hold every type as an `i128`, so that the checkers are compiled once for all.
#[derive(Clone, Debug, Default)]
pub struct Word<N>(N);

/// An operation of a [`Word`]. All but `Store` answer [`Reply::Value`] with the value that they found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum WordOp {
    /// Changes nothing.
    Load,
    /// Sets the value and answers [`Reply::Done`].
    Store(i128),
    /// Sets the value.
    Swap(i128),
    /// Replaces the first value by the second, if it finds the first.
    CompareExchange(i128, i128),
    /// Adds, and wraps around.
    FetchAdd(i128),
    /// Subtracts, and wraps around.
    FetchSub(i128),
    /// Bitwise "and".
    FetchAnd(i128),
    /// Bitwise "not and".
    FetchNand(i128),
    /// Bitwise "or".
    FetchOr(i128),
    /// Bitwise "exclusive or".
    FetchXor(i128),
    /// Keeps the larger.
    FetchMax(i128),
    /// Keeps the smaller.
    FetchMin(i128),
}

impl<N> Word<N> {
    /// A word that holds `initial`.
    pub fn new(initial: N) -> Self {
        Self(initial)
    }
}

macro_rules! words {
    ($($type:ty: $bits:expr, $is_signed:expr;)*) => {$(
        impl Spec for Word<$type> {
            type Key = ();
            type Op = WordOp;
            type Ret = Reply<i128>;
            type Model = Bits;

            fn into_model(self) -> Bits {
                Bits::new(self.0 as i128, $bits, $is_signed)
            }

            fn split(op: WordOp) -> ((), WordOp) {
                ((), op)
            }
        }
    )*};
    ($($type:ty),*) => {
        words!($($type: <$type>::BITS, <$type>::MIN != 0;)*);
    };
}

words!(bool: 1, false;);
words!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize);

/// A [`Word`] whose type is known only by its range.
#[derive(Clone, Debug)]
pub struct Bits {
    initial: i128,
    least: i128,
    mask: i128,
    name: String,
}

impl Bits {
    fn new(initial: i128, bits: u32, is_signed: bool) -> Self {
        let (least, letter) = if is_signed { (-1 << (bits - 1), 'i') } else { (0, 'u') };
        Self { initial, least, mask: (1 << bits) - 1, name: format!("word:{letter}{bits}") }
    }

    /// The word of a type such as `u8` or `i64`, which holds zero. A `bool` is a `u1`.
    pub(crate) fn of_type(name: &str) -> Option<Self> {
        let (letter, bits) = name.split_at_checked(1)?;
        let bits = bits.parse().ok().filter(|bits| (1..=64).contains(bits))?;
        matches!(letter, "u" | "i").then(|| Self::new(0, bits, letter == "i"))
    }

    pub(crate) fn width(&self) -> u32 {
        self.mask.count_ones()
    }

    pub(crate) fn holds(&self, value: i128) -> bool {
        (self.least..=self.least + self.mask).contains(&value)
    }

    /// What `op` leaves if it finds `found`.
    fn after(&self, found: i128, op: WordOp) -> i128 {
        let exact = match op {
            WordOp::Load => found,
            WordOp::Store(new) | WordOp::Swap(new) => new,
            WordOp::CompareExchange(old, new) if old == found => new,
            WordOp::CompareExchange(..) => found,
            WordOp::FetchAdd(operand) => found.wrapping_add(operand),
            WordOp::FetchSub(operand) => found.wrapping_sub(operand),
            WordOp::FetchAnd(operand) => found & operand,
            WordOp::FetchNand(operand) => !(found & operand),
            WordOp::FetchOr(operand) => found | operand,
            WordOp::FetchXor(operand) => found ^ operand,
            WordOp::FetchMax(operand) => found.max(operand),
            WordOp::FetchMin(operand) => found.min(operand),
        };
        self.wrap(exact)
    }

    pub(crate) fn wrap(&self, exact: i128) -> i128 {
        (exact.wrapping_sub(self.least) & self.mask) + self.least
    }
}

impl Model for Bits {
    type State = i128;
    type Op = WordOp;
    type Ret = Reply<i128>;

    fn initial(&self) -> i128 {
        self.initial
    }

    fn step(&self, value: &mut i128, op: &WordOp) -> Reply<i128> {
        let found = std::mem::replace(value, self.after(*value, *op));
        if let WordOp::Store(_) = op { Reply::Done } else { Reply::Value(found) }
    }

    fn effect(&self, op: &WordOp, result: Option<&Reply<i128>>) -> Effect {
        match (op, result) {
            (WordOp::Load, _) => Effect::Reads,
            (WordOp::Store(_), None | Some(Reply::Done)) | (WordOp::Swap(_), None) => {
                Effect::Overwrites
            }
            (_, Some(&Reply::Value(found))) if self.after(found, *op) == found => Effect::Reads,
            _ => Effect::Updates,
        }
    }

    fn resume(&self, op: &WordOp, result: &Reply<i128>) -> Resume<i128> {
        match (*op, *result) {
            (WordOp::Store(any), _) | (_, Reply::Value(any)) => Resume::At(self.after(any, *op)),
            _ => Resume::NotYet,
        }
    }

    fn clue(&self, op: &WordOp, result: Option<&Reply<i128>>) -> Clue<i128> {
        match (*op, result) {
            (_, Some(&Reply::Value(found))) | (WordOp::CompareExchange(found, _), None) => {
                Clue::Requires(found)
            }
            _ => Clue::None,
        }
    }

    fn name(&self) -> &str {
        &self.name
    }
}
