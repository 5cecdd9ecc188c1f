mod limits;
mod schedules;
mod secrecy;
