mod agreement;
mod collections;
mod limits;
