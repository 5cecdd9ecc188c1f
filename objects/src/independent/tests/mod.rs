mod independence;
mod limits;
mod progress;
mod schedules;
