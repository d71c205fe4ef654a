!> The diagonal of the inverse of a factored matrix. The elements of the inverse within the pattern
!> of L determine one another, from the root down (Erisman and Tinney 1975), so this costs about two
!> factorizations and no more memory.
module thalweg_ldl_inverse
    use thalweg_blas, only: dgemm, dtrsm
    use thalweg_kinds, only: dp
    use thalweg_ldl_analysis, only: supernode
    use thalweg_sparse_ldl, only: sparse_ldl
    implicit none
    private
    public :: invert_diagonal

contains

    !> The inverse takes the place of L, so the matrix must be factored again before a solve.
    subroutine invert_diagonal(factor, diagonal, stat)
        type(sparse_ldl), intent(inout) :: factor
        real(dp), intent(out) :: diagonal(factor%n)
        integer, intent(out) :: stat
        real(dp), allocatable :: l(:)
        integer :: j, m, s

        m = 0
        do s = 1, size(factor%nodes)
            m = max(m, factor%nodes(s)%width*(factor%nodes(s)%width + factor%nodes(s)%rows))
        end do
        allocate (l(m), stat=stat)
        if (stat /= 0) return
        do s = size(factor%nodes), 1, -1
            associate (node => factor%nodes(s), store => factor%store)
                m = node%width + node%rows
                if (node%rows > 0) call extract(node, factor%nodes(node%parent), &
                    factor%relative(node%index + 1:node%index + node%rows), factor%store)
                l(:m*node%width) = store(node%panel + 1:node%panel + m*node%width)
                call invert_panel(m, node%width, l, factor%d(node%column + 1), &
                    store(node%update + 1:node%update + node%rows**2), factor%store(node%panel + 1))
                do j = 1, node%width
                    diagonal(factor%order(node%column + j)) = store(node%panel + (j - 1)*m + j)
                end do
            end associate
        end do
    end subroutine invert_diagonal

    !> The reverse of an extend-add: the inverse in a supernode's rows, from its parent's front.
    pure subroutine extract(node, parent, relative, store)
        type(supernode), intent(in) :: node, parent
        integer, intent(in) :: relative(node%rows)
        real(dp), intent(inout) :: store(*)
        integer :: i, j, from

        do j = 1, node%rows
            from = parent%offset_of(relative(j))
            do i = j, node%rows
                store(node%update + (j - 1)*node%rows + i) = store(from + relative(i))
                store(node%update + (i - 1)*node%rows + j) = store(from + relative(i))
            end do
        end do
    end subroutine extract

    !> With Y = L21 inv(L11): Z21 = -Z22 Y, and Z11 = inv(L11 D L11') - Y'Z21.
    pure subroutine invert_panel(m, w, l, d, below, z)
        integer, intent(in) :: m, w
        real(dp), intent(inout) :: l(m, w)
        real(dp), intent(in) :: d(w), below(m - w, m - w)
        real(dp), intent(out) :: z(m, w)
        integer :: j

        z = 0
        do j = 1, w
            z(j, j) = 1
        end do
        call dtrsm("L", "L", "N", "U", w, w, 1.0_dp, l, m, z, m)
        do j = 1, w
            z(:w, j) = z(:w, j)/d
        end do
        call dtrsm("L", "L", "T", "U", w, w, 1.0_dp, l, m, z, m)
        if (m == w) return
        call dtrsm("R", "L", "N", "U", m - w, w, 1.0_dp, l, m, l(w + 1, 1), m)
        call dgemm("N", "N", m - w, w, m - w, -1.0_dp, below, m - w, l(w + 1, 1), m, 0.0_dp, &
            z(w + 1, 1), m)
        call dgemm("T", "N", w, w, m - w, -1.0_dp, l(w + 1, 1), m, z(w + 1, 1), m, 1.0_dp, z, m)
    end subroutine invert_panel

end module thalweg_ldl_inverse
