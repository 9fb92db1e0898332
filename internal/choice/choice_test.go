package choice

import "testing"

func TestAFlagAcceptsOnlyItsWords(t *testing.T) {
	var value int
	flag := Of(&value, "off", "on", "auto")
	if err := flag.Set(" AUTO "); err != nil || value != 2 || flag.String() != "auto" {
		t.Errorf("the value is %d: %v", value, err)
	}

	err := flag.Set("maybe")
	if err == nil || err.Error() != `it is off, on or auto, not "maybe"` || value != 2 {
		t.Errorf("after a wrong word, the value is %d: %v", value, err)
	}
	if got := flag.Type(); got != "off|on|auto" {
		t.Errorf("the help shows %q", got)
	}
}
