//! Models and their values with the types erased, so that the code above is compiled once for all models.
//!
//! There are two forms:
//!
//! - Code that runs seldom, such as certifying a witness, has an [`AnyModel`] and owns its values as
//!   [`Opaque`]s. Each value costs an allocation.
//! - The engines, which run for every operation, leave the values in a typed [`Store`] and name them by number.

mod excerpt;
mod model;
mod opaque;
mod projection;
mod stock;
mod store;

pub(crate) use self::excerpt::{Excerpt, Start};
pub(crate) use self::model::AnyModel;
pub(crate) use self::opaque::{AnyEvent, AnyOperation, AnyValue, Opaque, to_json};
pub(crate) use self::projection::Projection;
pub(crate) use self::stock::{Bounds, Stock};
pub(crate) use self::store::{AnyStore, Handle, OpId, StateId, Store, Successors, renumber_states};
