package linmon

import (
	"syscall"
	"unsafe"
)

// On Windows the clock of package time moves in steps of up to 16 ms, so a return could seem to come before
// the effect. The performance counter is fine enough.
var (
	kernel32     = syscall.NewLazyDLL("kernel32.dll")
	queryCounter = kernel32.NewProc("QueryPerformanceCounter")
	frequency    = query(kernel32.NewProc("QueryPerformanceFrequency"))
)

// clock gives the nanoseconds of the monotonic clock.
func clock() int64 {
	ticks := query(queryCounter)
	return ticks/frequency*1e9 + ticks%frequency*1e9/frequency
}

// query calls a function that writes one 64-bit integer through its argument, and cannot fail.
func query(function *syscall.LazyProc) (value int64) {
	_, _, _ = function.Call(uintptr(unsafe.Pointer(&value)))
	return value
}
