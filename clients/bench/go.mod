module bench

go 1.19

require linmon v0.0.0

replace linmon => ../go
