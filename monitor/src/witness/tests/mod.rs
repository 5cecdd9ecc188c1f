mod certificates;
mod refuting;
mod showing;
mod shrinking;
