package linmon

import (
	"sync"
	"time"
)

const quietTime = 30 * time.Second

// warnings logs each kind of warning about one object at most once in quietTime. Some kinds of trouble recur
// thousands of times a second.
type warnings struct {
	name string
	logf func(format string, arguments ...any)

	mutex      sync.Mutex
	quietUntil map[string]time.Time
}

func newWarnings(name string, logf func(string, ...any)) *warnings {
	return &warnings{name: name, logf: logf, quietUntil: map[string]time.Time{}}
}

func (w *warnings) warn(format string, arguments ...any) {
	now := time.Now()
	w.mutex.Lock()
	isDue := !now.Before(w.quietUntil[format])
	if isDue {
		w.quietUntil[format] = now.Add(quietTime)
	}
	w.mutex.Unlock()
	if isDue {
		w.logf("linmon: object %q: "+format, append([]any{w.name}, arguments...)...)
	}
}
