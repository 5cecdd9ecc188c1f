//go:build !windows

package linmon

import "time"

var origin = time.Now()

// clock gives the nanoseconds of the monotonic clock.
func clock() int64 { return int64(time.Since(origin)) }
