mod independence;
mod limits;
mod observed;
mod progress;
mod schedules;
