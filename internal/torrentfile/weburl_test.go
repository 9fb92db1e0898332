package torrentfile

import "testing"

func TestWebURLsReadAlikeOnEveryServer(t *testing.T) {
	for _, c := range []struct{ seed, path, want string }{
		{"http://h/", "set/g++ 1&2=$:@;,.deb", "http://h/set/g%2B%2B%201%262%3D%24%3A%40%3B%2C.deb"},
		{"http://h/", "set/#50% é?~_-", "http://h/set/%2350%25%20%C3%A9%3F~_-"},
		{"http://h/my files", "set/a+b", "http://h/my%20files/set/a%2Bb"},
		{"http://h/a%2Fb/#top", "set/a", "http://h/a%2Fb/set/a"},
		{"http://h/dir?token=a%2B=", "set/a", "http://h/dir/set/a?token=a%2B="},
		{"http://h/dir/?token=a/", "film", "http://h/dir/film?token=a/"},
		{"http://h/other.mkv?token=a", "film", "http://h/other.mkv?token=a"},
		{"http://h/get.php?path=/", "set/a&b", "http://h/get.php?path=/set/a%26b"},
	} {
		torrent := Torrent{Files: []File{{Path: c.path}}}
		if got := torrent.WebURL(c.seed, 0); got != c.want {
			t.Errorf("%s at %s: got %s, want %s", c.path, c.seed, got, c.want)
		}
	}
}
