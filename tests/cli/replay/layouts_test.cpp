// The layouts in which users bring their traces.
#include <fmt/format.h>
#include <gmock/gmock.h>
#include <nlohmann/json.hpp>

#include "tests/cli/program.hpp"
#include "tests/cli/scratch_file.hpp"

namespace headroom::cli {
namespace {

using testing::AllOf;
using testing::HasSubstr;

class Layouts : public testing::Test {
 protected:
  /// Such as "2 reads, 1 hits", or else the error.
  std::string replay(std::string_view trace, const std::string& options = "", const std::string& filter = "cat") {
    const Finished finished = run_shell(filter + " | headroom replay - --json --max-memory=8m " + options, trace);
    notes = finished.err;
    if (finished.status != 0) return finished.err;
    report = nlohmann::json::parse(finished.out);
    return fmt::format("{} reads, {} hits", report["requests"].get<int>(), report["hits"].get<int>());
  }
  int held() const { return report.at("off_heap_used_bytes"); }

  nlohmann::json report;
  std::string notes;
};

TEST_F(Layouts, MetasRowsStandForSeveralRequestsWithLongerKeys) {
  EXPECT_EQ(replay("key,op,size,op_count,key_size\n7,GET,169,18,78\n7,GET,169,2,78\n"), "20 reads, 19 hits");
  EXPECT_NEAR(held(), 169 + 78 + 16, 4);
  EXPECT_THAT(replay("key,op,op_count\n7,GET,many\n"), HasSubstr("line 2: \"many\" is not a count"));
}

TEST_F(Layouts, WritesAndDeletesAreNotReads) {
  EXPECT_EQ(replay("key,op,size\na,SET,100\na,DELETE,0\na,GET,100\na,TOUCH,0\n"), "1 reads, 0 hits");
  EXPECT_EQ(report["writes"], 1);
  EXPECT_EQ(report["deletes"], 1);
  EXPECT_THAT(notes, HasSubstr("\"TOUCH\", are skipped"));
  EXPECT_EQ(replay("key,op,size\na,GET,0\na,GET,0\na,SET,5000\na,GET,5000\n"), "3 reads, 1 hits");
  EXPECT_NEAR(held(), 5'000, 30);
  EXPECT_THAT(replay("key,op\na,SET\n"), HasSubstr("has no reads"));
}

TEST_F(Layouts, TwittersNeedsNoHeader) {
  EXPECT_EQ(replay("0,q:a,17,87,4,get,0\n1,q,b,17,9,4,set,60\n1,q,b,17,9,4,gets,0\n2,q:a,17,87,4,get,0\n"),
            "3 reads, 2 hits");
  EXPECT_THAT(notes, HasSubstr("time to live columns are ignored"));
  EXPECT_THAT(replay("0,q:a,17,87,4,get,0\n1,q:a\n"), HasSubstr("line 2: \"1,q:a\" is not in Twitter's layout"));
}

TEST_F(Layouts, ATimeIsNeverTheKey) {
  EXPECT_EQ(replay("time,user\n1700000001,7\n1700000002,7\n"), "2 reads, 1 hits");
  EXPECT_THAT(notes, HasSubstr("ignored: \"time\""));
  EXPECT_THAT(replay("timestamp,size\n1,2\n"), HasSubstr("--key-column"));
}

TEST_F(Layouts, ColumnsCanBeChosenByNameOrNumber) {
  const std::string rows = "1,5,28,512,77\n1,6,2a,512,77\n";
  const std::string block_trace = "version,time,op,size,lbn\n" + rows;
  EXPECT_THAT(replay(block_trace), HasSubstr("--key-column"));
  EXPECT_EQ(replay(block_trace, "--key-column=lbn"), "2 reads, 1 hits");
  EXPECT_THAT(notes, AllOf(HasSubstr("\"version\", \"time\""), HasSubstr("every row is a read")));
  EXPECT_EQ(replay(rows, "--key-column=5 --size-column=4"), "2 reads, 1 hits");
  EXPECT_NEAR(held(), 512, 30);
  EXPECT_THAT(replay(block_trace, "--key-column=lba"), HasSubstr("has no column \"lba\""));
  EXPECT_THAT(replay(rows, "--key-column=6"), HasSubstr("from 1 to 5"));
  EXPECT_THAT(replay(rows, "--key-column=5 --format=twitter"), HasSubstr("only a table"));
}

TEST_F(Layouts, RedisMonitorGivesReadsWritesAndDeletes) {
  std::string trace = "OK\n";
  for (const char* command :
       {R"("SET" "k\x31" "a\"b")", R"("GET" "k1")", R"("PING")", R"("del" "x" "k1")", R"("MGET" "k1" "k1")"}) {
    trace += fmt::format("1700000000.68 [0 127.0.0.1:48912] {}\n", command);
  }
  EXPECT_EQ(replay(trace + R"(1700000001.00 [3 [::1]:1] "GET" "k1")"), "4 reads, 2 hits");
  EXPECT_EQ(report["deletes"], 2);
  EXPECT_THAT(notes, HasSubstr("every \"PING\" is skipped"));
  EXPECT_THAT(replay(trace + R"(1700000001.00 [0 lua] "GET" "k)"), HasSubstr("line 7:"));
}

TEST_F(Layouts, OracleGeneralIsBinary) {
  const auto record = [](char object) {
    return std::string("\1\0\0\0", 4) + object + std::string("\0\0\0\0\0\0\0\0\1\0\0", 11) + std::string(8, '\xff');
  };
  const std::string trace = record('a') + record('b') + record('a');
  EXPECT_EQ(replay(trace), "3 reads, 1 hits");
  EXPECT_NEAR(held(), 2 * 256, 60);
  EXPECT_EQ(replay(trace, "--format=oracle-general", "zstd"), "3 reads, 1 hits");
  EXPECT_THAT(replay(trace + "cut"), HasSubstr("3 bytes into a record"));
}

TEST_F(Layouts, CompressedFilesAreReadDirectlyAndDamageIsNamed) {
  std::string trace;
  for (int i = 0; i < 60'000; ++i) trace += fmt::format("{}\n", i % 30'000 * 7'919);
  const ScratchFile file(trace);
  for (const std::string packer : {"gzip", "xz", "zstd"}) {
    const std::string pack = fmt::format("{} -1 <'{}'", packer, file.path());
    EXPECT_EQ(replay("", "", fmt::format("({0}; {0})", pack)), "120000 reads, 90000 hits") << packer;
    EXPECT_THAT(replay("", "", pack + " | head -c -5"), HasSubstr("is cut short")) << packer;
    EXPECT_THAT(replay("", "", fmt::format("({} | head -c -4; echo abc)", pack)), HasSubstr("is damaged")) << packer;
  }
}

TEST_F(Layouts, ASpreadsheetsTitleAndTotalAreSkippedWithANote) {
  for (const std::string title : {"Requests of March 2026,\n,\n", "Cache report\n", "Cache report, March 2024\n"}) {
    EXPECT_EQ(replay(title + "key,size\nTotal,1\nTotal,1\na,1\nTotal,3\n,\n"), "3 reads, 1 hits");
    EXPECT_THAT(notes, AllOf(HasSubstr("as a title"), HasSubstr("\"Total,3\" as a Total row")));
  }
}

TEST_F(Layouts, TitlesAndTotalsInOtherForms) {
  for (const char* trace :
       {"Cache report\nkey\na\na\n", "Cache report\ntime,user\n1,7\n2,7\n", "key,size\na,1\na,1\nTotals:,2\n",
        "key,size\na,1\na,1\n\"Total\",\"2\"\n", "time,key,size\n1,a,1\n2,a,1\n,Total,2\n"}) {
    EXPECT_EQ(replay(trace), "2 reads, 1 hits") << trace;
    EXPECT_THAT(notes, HasSubstr("skipped"));
  }
}

TEST_F(Layouts, ColumnsWithOtherNamesOrNoneAreFoundOrNoted) {
  for (const std::string time : {"ts_ms", "epoch", "created_at"})
    EXPECT_EQ(replay(time + ",user\n1700000001,7\n1700000002,7\n"), "2 reads, 1 hits");
  EXPECT_EQ(replay("a,SET,100\na,DELETE,0\na,GET,100\n"), "1 reads, 0 hits");
  EXPECT_EQ(replay("SET 1\nGET 1\nGET 2\n", "--key-column=2"), "2 reads, 1 hits");
  for (const auto& [trace, note] : {std::pair{"GET 1\n", "if it is an operation"},
                                    {"1700000001,7\n", "if it is a time"},
                                    {"key,size_kb\na,1\n", "read as bytes"},
                                    {"key,calendar_id\na,1\n", "no value sizes"}}) {
    replay(trace);
    EXPECT_THAT(notes, HasSubstr(note));
  }
}

TEST_F(Layouts, TheByteHitRatioWeighsEachReadByItsSize) {
  EXPECT_EQ(replay("a 10\nb 80\na 10\n", "--order=hits-per-byte"), "3 reads, 1 hits");
  EXPECT_EQ(report["byte_hit_ratio"], 0.1);
  EXPECT_EQ(report["max_memory"], 8 << 20);
}

}  // namespace
}  // namespace headroom::cli
