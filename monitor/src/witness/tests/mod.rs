mod certificates;
mod showing;
mod shrinking;
