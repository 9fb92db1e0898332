package jsonlimit

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func testLimits() Limits {
	return Limits{Keys: 4, Items: 2, Length: 3, ItemsOf: map[string]int{"many": 4}, LengthOf: map[string]int{"long": 6}}
}

func TestATextWithinTheLimitsPassesUnchanged(t *testing.T) {
	for _, text := range []string{
		`{"a":[1,2],"b":"abc","c":{"d":null}}`,
		`{"MANY":[1,2,3,[1,2]], "Long" : "abcdef"}`,
		`{"a":"\"\\\u00e9","b":[",,,","[[["]}`,
		`[[[[[[[[1]]]]]]]]`,
	} {
		got, err := io.ReadAll(testLimits().Reader(iotest.OneByteReader(strings.NewReader(text))))
		if err != nil || string(got) != text {
			t.Errorf("%s became %s: %v", text, got, err)
		}
	}
}

func TestATextPastALimitFailsAndNamesIt(t *testing.T) {
	for text, want := range map[string]string{
		`{"a":[1,2,3]}`:                        `"a" may have 2 items`,
		`{"many":[1,2,3,4,5]}`:                 `"many" may have 4 items`,
		`{"many":[[1,2,3]]}`:                   "2 items",
		`{"a":[{"many":0},2,3]}`:               "2 items",
		`{"many":[],"a":[1,2,3]}`:              "2 items",
		`{"m\u0061ny":[1,2,3]}`:                "2 items",
		`{"a":"\\","b":[1,2,3]}`:               "2 items",
		`{"a":"abcd"}`:                         `"a" may have 3 bytes`,
		`{"a":"\n\n\n\u0041"}`:                 "3 bytes",
		`{"long":"abcdefg"}`:                   "6 bytes",
		`{"long":["abcd"]}`:                    "3 bytes",
		`{"a":1,"a":1,"a":{"b":1,"c":1}}`:      "4 keys",
		`[[[[[[[[[1]]]]]]]]]`:                  "8 deep",
		`{"` + strings.Repeat("k", 257):        "a key may have",
		`{"a":` + strings.Repeat("1", 5000):    "a number",
		`{"a":` + strings.Repeat(" \n", 2_500): "white space",
	} {
		_, err := io.ReadAll(testLimits().Reader(strings.NewReader(text)))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: %v", text, err)
		}
	}
}
