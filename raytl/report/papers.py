"""The papers behind the methods."""

from collections.abc import Iterable
from typing import NamedTuple

from raytl.storage.run import Run


class Paper(NamedTuple):
    methods: str  # the names of those that rest on it, between spaces
    authors: str  # "Surname, I.", between semicolons
    year: int
    title: str
    venue: str
    volume: str  # empty for a conference
    pages: str

    @property
    def text(self) -> str:
        where = ", ".join(filter(None, (self.venue, self.volume, self.pages)))
        return f"{self.authors} ({self.year}). {self.title}. {where}."


_TBME = "IEEE Transactions on Biomedical Engineering"
_TAFFC = "IEEE Transactions on Affective Computing"
_JMLR = "Journal of Machine Learning Research"

PAPERS = (
    Paper(
        "tca kpca ms-tca ms-kpca", "Zheng, W.-L.; Zhang, Y.-Q.; Zhu, J.-Y.; Lu, B.-L.", 2015,
        "Transfer components between subjects for EEG-based emotion recognition",
        "International Conference on Affective Computing and Intelligent Interaction", "", "917-922",
    ),
    Paper(
        "tca ms-tca", "Pan, S. J.; Tsang, I. W.; Kwok, J. T.; Yang, Q.", 2011,
        "Domain adaptation via transfer component analysis",
        "IEEE Transactions on Neural Networks", "22", "199-210",
    ),
    Paper(
        "ms-stm ms-stm-semi ensemble ms-tca ms-kpca ms-tsvm ms-tpt",
        "Li, J.; Qiu, S.; Shen, Y.-Y.; Liu, C.-L.; He, H.", 2020,
        "Multisource transfer learning for cross-subject EEG emotion recognition",
        "IEEE Transactions on Cybernetics", "50", "3281-3293",
    ),
    Paper(
        "wganda", "Luo, Y.; Zhang, S.-Y.; Zheng, W.-L.; Lu, B.-L.", 2018,
        "WGAN domain adaptation for EEG-based emotion recognition",
        "International Conference on Neural Information Processing", "", "275-286",
    ),
    Paper(
        "jda dann mmd ada source-only target-only", "Li, J.; Qiu, S.; Du, C.; Wang, Y.; He, H.", 2020,
        "Domain adaptation for EEG emotion recognition based on latent representation similarity",
        "IEEE Transactions on Cognitive and Developmental Systems", "12", "344-353",
    ),
    Paper(
        "flada", "Wang, Y.; Liu, J.; Ruan, Q.; Wang, S.; Wang, C.", 2021,
        "Cross-subject EEG emotion classification based on few-label adversarial domain adaption",
        "Expert Systems with Applications", "185", "115581",
    ),
    Paper(
        "dann",
        "Ganin, Y.; Ustinova, E.; Ajakan, H.; Germain, P.; Larochelle, H.; Laviolette, F.; Marchand, M.; "
        "Lempitsky, V.", 2016, "Domain-adversarial training of neural networks", _JMLR, "17", "",
    ),
    Paper(
        "ada", "Haeusser, P.; Frerix, T.; Mordvintsev, A.; Cremers, D.", 2017,
        "Associative domain adaptation", "International Conference on Computer Vision", "", "2784-2792",
    ),
    Paper(
        "tsvm ms-tsvm", "Collobert, R.; Sinz, F.; Weston, J.; Bottou, L.", 2006,
        "Large scale transductive SVMs", _JMLR, "7", "1687-1712",
    ),
    Paper(
        "tpt ms-tpt", "Sangineto, E.; Zen, G.; Ricci, E.; Sebe, N.", 2014,
        "We are not all equal: personalizing models for facial expression analysis with transductive "
        "parameter transfer", "ACM International Conference on Multimedia", "", "357-366",
    ),
    Paper(
        "tangent", "Barachant, A.; Bonnet, S.; Congedo, M.; Jutten, C.", 2012,
        "Multiclass brain-computer interface classification by Riemannian geometry", _TBME, "59", "920-928",
    ),
    Paper(
        "tangent ra-mdrm", "Zanini, P.; Congedo, M.; Jutten, C.; Said, S.; Berthoumieu, Y.", 2018,
        "Transfer learning: a Riemannian geometry framework with applications to brain-computer interfaces",
        _TBME, "65", "1107-1116",
    ),
    Paper(
        "dgcnn", "Song, T.; Zheng, W.; Song, P.; Cui, Z.", 2020,
        "EEG emotion recognition using dynamical graph convolutional neural networks",
        _TAFFC, "11", "532-541",
    ),
    Paper(
        "iag", "Song, T.; Liu, S.; Zheng, W.; Zong, Y.; Cui, Z.", 2020,
        "Instance-adaptive graph for EEG emotion recognition",
        "Proceedings of the AAAI Conference on Artificial Intelligence", "34", "2701-2708",
    ),
    Paper(
        "r2g-stnn", "Li, Y.; Zheng, W.; Wang, L.; Zong, Y.; Cui, Z.", 2022,
        "From regional to global brain: a novel hierarchical spatial-temporal neural network model for EEG "
        "emotion recognition", _TAFFC, "13", "568-578",
    ),
    Paper(
        "mups", "Duan, T.; Chauhan, M.; Shaikh, M. A.; Chu, J.; Srihari, S.", 2020,
        "Ultra efficient transfer learning with meta update for cross subject EEG classification",
        "arXiv", "2003.06113", "",
    ),
    Paper(
        "eegnet", "Lawhern, V. J.; Solon, A. J.; Waytowich, N. R.; Gordon, S. M.; Hung, C. P.; Lance, B. J.",
        2018, "EEGNet: a compact convolutional neural network for EEG-based brain-computer interfaces",
        "Journal of Neural Engineering", "15", "056013",
    ),
    Paper(
        "ms-mda", "Chen, H.; Jin, M.; Li, Z.; Fan, C.; Li, J.; He, H.", 2021,
        "MS-MDA: multisource marginal distribution adaptation for cross-subject and cross-session EEG "
        "emotion recognition", "Frontiers in Neuroscience", "15", "778488",
    ),
    Paper(
        "pr-pl",
        "Zhou, R.; Zhang, Z.; Fu, H.; Zhang, L.; Li, L.; Huang, G.; Li, F.; Yang, X.; Dong, Y.; "
        "Zhang, Y.-T.; Liang, Z.", 2024,
        "PR-PL: a novel prototypical representation based pairwise learning framework for emotion "
        "recognition using EEG signals", _TAFFC, "15", "657-670",
    ),
)  # fmt: skip


def papers_of(run: Run) -> dict[Paper, list[str]]:
    """The papers to cite for a run, each with the labels of its methods."""
    methods = run.header["settings"]["methods"].items()
    found = {p: [label for label, spec in methods if spec["name"] in p.methods.split()] for p in PAPERS}
    return {paper: labels for paper, labels in found.items() if labels}


def bibtex(papers: Iterable[Paper]) -> str:
    entries = []
    for paper in papers:
        key = f"{paper.authors.partition(',')[0]}{paper.year}{paper.title.split()[0].rstrip(':')}".lower()
        fields = {
            "author": paper.authors.replace(";", " and"),
            "title": f"{{{paper.title}}}",  # the inner braces keep its capitals
            "journal" if paper.volume else "booktitle": paper.venue,
            "volume": paper.volume,
            "pages": paper.pages.replace("-", "--"),
            "year": paper.year,
        }
        lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
        entries.append(f"@{'article' if paper.volume else 'inproceedings'}{{{key},\n{lines}}}\n")
    return "\n".join(entries)
