#include "cli/src/trace/trace_reader.hpp"

#include <gmock/gmock.h>
#include <bit>

#include "cli/src/common/failure.hpp"
#include "tests/cli/scratch_file.hpp"

namespace headroom::cli {
namespace {

using namespace std::string_literals;
using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

struct Parsed {
  std::vector<std::string> requests;  // "key" or "key=size".
  std::vector<std::string> notes;
  std::string failure;
};

Parsed parse(std::string_view bytes, std::optional<bool> has_header = std::nullopt) {
  const ScratchFile file(bytes);
  Parsed parsed;
  try {
    TraceReader reader(file.path(), {has_header}, [&](const std::string& note) { parsed.notes.push_back(note); });
    while (const std::optional<Request> request = reader.next()) {
      parsed.requests.emplace_back(request->key);
      if (request->value_size) parsed.requests.back() += "=" + std::to_string(*request->value_size);
    }
  } catch (const Failure& failure) {
    parsed.failure = failure.what();
  }
  return parsed;
}

std::vector<std::string> requests(std::string_view bytes, std::optional<bool> has_header = std::nullopt) {
  Parsed parsed = parse(bytes, has_header);
  EXPECT_EQ(parsed.failure, "");
  return std::move(parsed.requests);
}

std::string utf16(std::u16string_view text, std::endian order) {
  std::string bytes;
  for (const char16_t unit : text) {
    const auto low = static_cast<char>(unit & 0xFFU);
    const auto high = static_cast<char>(unit >> 8U);
    bytes += order == std::endian::little ? std::string{low, high} : std::string{high, low};
  }
  return bytes;
}

TEST(TraceReader, ReadsAKeyAndAnOptionalSize) {
  EXPECT_THAT(requests("a\nb 20\nc\nd 0\n"), ElementsAre("a", "b=20", "c", "d=0"));
}

TEST(TraceReader, TakesAnyLineEndingOrNoneAtTheEnd) {
  EXPECT_THAT(requests("a\r\nb\rc\nd"), ElementsAre("a", "b", "c", "d"));
  EXPECT_THAT(requests("a\r\n\x1A"), ElementsAre("a"));
}

TEST(TraceReader, TakesCommasSemicolonsTabsAndSpaces) {
  for (const std::string separator : {",", ";", "\t", " ", "    ", ", ", " ; ", " \t "}) {
    EXPECT_THAT(requests(" a" + separator + "10 \n"), ElementsAre("a=10")) << '"' << separator << '"';
  }
  EXPECT_THAT(requests("sep=;\na;1\n"), ElementsAre("a=1"));
}

TEST(TraceReader, SkipsBlankLinesEmptyRowsAndTrailingEmptyCells) {
  EXPECT_THAT(requests("\n \t\na,1,,\n,,,\n\nb,,\n"), ElementsAre("a=1", "b"));
}

TEST(TraceReader, DropsByteOrderMarksEvenInJoinedFiles) {
  EXPECT_THAT(requests("\uFEFFa\n\uFEFFa\n"), ElementsAre("a", "a"));
}

TEST(TraceReader, UnquotesCells) {
  EXPECT_THAT(requests("\"a, b\",\"10\"\n\"say \"\"hi\"\"\" , 2\n\"c;d\"\n5\",3\n"),
              ElementsAre("a, b=10", "say \"hi\"=2", "c;d", "5\"=3"));
}

TEST(TraceReader, LetsKeysHoldSeparatorsThatTheFileDoesNotUse) {
  EXPECT_THAT(requests("GET /a,10\nGET /b;c,20\n"), ElementsAre("GET /a=10", "GET /b;c=20"));
  EXPECT_THAT(requests("/a 10\n/b,c 20\n"), ElementsAre("/a=10", "/b,c=20"));
  EXPECT_THAT(requests("a\t1\nb 2\t\n"), ElementsAre("a=1", "b 2"));
}

TEST(TraceReader, TakesSizesWithUnitsOrAZeroFraction) {
  EXPECT_THAT(requests("a,4k\nb,1.5 KiB\nc,100.0\n"), ElementsAre("a=4096", "b=1536", "c=100"));
}

TEST(TraceReader, ReadsUtf16InBothByteOrdersWithOrWithoutAMark) {
  for (const std::endian order : {std::endian::little, std::endian::big}) {
    EXPECT_THAT(requests(utf16(u"\uFEFFkey\tsize\r\n鍵\t10\r\n", order)), ElementsAre("鍵=10"));
    EXPECT_THAT(requests(utf16(u"café,10\nb,20", order)), ElementsAre("café=10", "b=20"));
  }
}

TEST(TraceReader, ReadsUtf32WithAMark) { EXPECT_THAT(requests("\xFF\xFE\0\0x\0\0\0"s), ElementsAre("x")); }

TEST(TraceReader, KeepsTheBytesOfALegacyCodePage) { EXPECT_THAT(requests("caf\xE9,1\n"), ElementsAre("caf\xE9=1")); }

TEST(TraceReader, KeepsCharactersAndLineEndingsWholeAcrossBlocks) {
  // Five units a line, so that block ends fall on each position in turn.
  std::u16string text = u"\uFEFF";
  for (int i = 0; i < 40'000; ++i) text += u"k😀\r\n";
  const Parsed parsed = parse(utf16(text + u"k bad", std::endian::little));
  EXPECT_EQ(std::ranges::count(parsed.requests, "k😀"), 40'000);
  EXPECT_THAT(parsed.failure, HasSubstr("line 40001:"));
}

TEST(TraceReader, NamesTheLineWhereUtf16Breaks) {
  const std::string good = utf16(u"\uFEFFa\nb\n", std::endian::little);
  EXPECT_THAT(parse(good + "c").failure, AllOf(HasSubstr("line 3:"), HasSubstr("save it as UTF-8")));
  EXPECT_THAT(parse(good + "\0\xDCx\0"s).failure, HasSubstr("line 3:"));
}

TEST(TraceReader, SkipsAHeaderAndSaysSo) {
  for (const std::string header : {"key,size", "Key;Value Size", "Schlüssel\tGröße", "key size", "key", "Cache_Key"}) {
    const Parsed parsed = parse("\n" + header + "\n7\n");
    EXPECT_THAT(parsed.requests, ElementsAre("7")) << header;
    EXPECT_THAT(parsed.notes, ElementsAre(AllOf(HasSubstr("line 2:"), HasSubstr("header")))) << header;
  }
}

TEST(TraceReader, FindsColumnsByTheirNames) {
  EXPECT_THAT(requests("size,key\n10,7\n"), ElementsAre("7=10"));
  EXPECT_THAT(requests("time,key\n1000,7\n"), ElementsAre("7"));
  EXPECT_THAT(requests("key,note\n7,checked\n"), ElementsAre("7"));
  EXPECT_THAT(requests("key,key_size,value_len\n7,1,10\n"), ElementsAre("7=10"));
  EXPECT_THAT(requests("id,bytes,op,key\n1,10,get,7\n"), ElementsAre("7=10"));
  EXPECT_THAT(parse("when,what,who\n1,2,3\n").failure, HasSubstr("which column is the key"));
}

TEST(TraceReader, KeepsSpacesInKeysUnderAOneColumnHeader) {
  EXPECT_THAT(requests("Cache Key\nNew York\nuser 1,,\n"), ElementsAre("New York", "user 1"));
}

TEST(TraceReader, KeepsAFirstKeyThatIsNoColumnName) {
  const Parsed parsed = parse("apple\npear\n");
  EXPECT_THAT(parsed.requests, ElementsAre("apple", "pear"));
  EXPECT_THAT(parsed.notes, IsEmpty());
}

TEST(TraceReader, KeepsAWordAboveNumbersButVoicesItsDoubt) {
  const Parsed parsed = parse("artikel\n1\n2\n");
  EXPECT_THAT(parsed.requests, ElementsAre("artikel", "1", "2"));
  EXPECT_THAT(parsed.notes, ElementsAre(AllOf(HasSubstr("line 1:"), HasSubstr("--header"))));
}

TEST(TraceReader, BelievesWhatItIsToldAboutTheHeader) {
  EXPECT_THAT(requests("key\n1\n", false), ElementsAre("key", "1"));
  EXPECT_THAT(requests("col1,col2\n1,2\n", true), ElementsAre("1=2"));
  EXPECT_THAT(parse("artikel\n1\n", false).notes, IsEmpty());
}

TEST(TraceReader, GivesABadSizeItsLineItsValueAndTheFix) {
  for (const std::string size : {"big", "-5", "1.5", "1.000", "1,024", "1 024", "99999999999999999999"}) {
    EXPECT_THAT(parse("a;1\r\n\r\nb;" + size).failure,
                AllOf(HasSubstr("line 3:"), HasSubstr('"' + size + '"'), HasSubstr("whole number of bytes")));
  }
}

TEST(TraceReader, DoesNotTakeABadFirstLineForAHeader) {
  EXPECT_THAT(parse("apple big\npear 1\n").failure, AllOf(HasSubstr("line 1:"), HasSubstr("--header")));
  EXPECT_THAT(parse("apple,-1\n").failure, HasSubstr("line 1:"));
}

TEST(TraceReader, RejectsRowsOfTheWrongShape) {
  EXPECT_THAT(parse("a,1\nb,2,3\n").failure, HasSubstr("line 2: \"b,2,3\" has 3 cells"));
  EXPECT_THAT(parse("a,1\n,2\n").failure, HasSubstr("line 2: \",2\" has no key"));
  EXPECT_THAT(parse("a\t1\n\t2\n").failure, HasSubstr("has no key"));
  EXPECT_THAT(parse("a\n\"b,2\n").failure, AllOf(HasSubstr("line 2:"), HasSubstr("no closing quote")));
  EXPECT_THAT(parse("\"a\"b,2\n").failure, HasSubstr("after its closing quote"));
}

TEST(TraceReader, TakesALineUpToTheLimitAndStatesIt) {
  const std::string longest(max_line_size, 'k');
  const Parsed parsed = parse(longest + "\n" + longest + "k\n");
  EXPECT_EQ(parsed.requests.size(), 1U);
  EXPECT_THAT(parsed.failure, AllOf(HasSubstr("line 2:"), HasSubstr("1 MiB"), testing::SizeIs(testing::Lt(400))));
}

TEST(TraceReader, KeepsEscapeSequencesOutOfItsMessages) {
  EXPECT_THAT(parse("a 1\nb \x1b[2J\n").failure, HasSubstr("\"\\x1b[2J\""));
}

TEST(TraceReader, NamesTheWholeCommandForACompressionThatItCannotRead) {
  EXPECT_THAT(parse("BZh91AY&SY...").failure,
              AllOf(HasSubstr(" bzcat "), HasSubstr("| headroom replay - --max-memory")));
}

TEST(TraceReader, RejectsBinaryData) {
  EXPECT_THAT(parse("\x7F\x45LF\x02\x01\x01\0"s).failure, HasSubstr("binary data"));
  EXPECT_THAT(parse("A\0\0\0B\0\0\0"s).failure, HasSubstr("binary data"));
}

}  // namespace
}  // namespace headroom::cli
