//! Engines: each decides the history of one key, as it streams by.
//!
//! An [`Engine`](interface::Engine) takes operations in call order, each with its ending, and is told a *horizon*: a time before
//! which nothing more will be called. It judges the returns before the horizon. A [`Selector`] gives each
//! key to the engine that suits it, and moves it to another when that changes.
//!
//! | Engine | Decides | After |
//! |---|---|---|
//! | [`exhaustive`] | any model, while few operations overlap | Lowe's just-in-time linearization |
//! | [`beam`] | any model, however many do, by finding one order | beam search |
//! | [`collection`] | queues, stacks and priority queues of distinct items | Lee and Mathur's monitors |
//! | [`sequence`] | queues, stacks and deques of any items, by finding one order | local search |
//! | [`condition`] | a [`Condition`](crate::conditions::Condition) | |

mod beam;
mod collection;
mod condition;
mod exhaustive;
mod interface;
mod mask;
mod selector;
mod sequence;
mod workspace;

pub(crate) use self::interface::{Pace, Stop};
pub(crate) use self::selector::Selector;
pub(crate) use self::workspace::{Tuning, Workspace};
