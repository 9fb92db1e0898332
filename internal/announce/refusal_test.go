package announce

import (
	"errors"
	"testing"
	"time"
)

func TestARefusalSaysWhenToRetry(t *testing.T) {
	for value, want := range map[string]time.Duration{
		"i5e": 5 * time.Minute, "1:7": 7 * time.Minute,
		"5:never": Never, "i9223372036854775807e": Never,
		"i-1e": 0, "4:soon": 0, "le": 0,
	} {
		_, err := ParseResponse([]byte("d14:failure reason4:busy8:retry in" + value + "e"))
		if got, _ := errors.AsType[Deferral](err); got.Wait != want || !errors.Is(err, Refusal("busy")) {
			t.Errorf("%s: %v", value, err)
		}
	}
}
