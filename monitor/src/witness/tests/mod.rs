mod certificates;
mod hindsight;
mod refuting;
mod showing;
mod shrinking;
