!> Products with a strip of a tall matrix: its first m rows, where it has n.
module thalweg_strips
    use thalweg_blas, only: dgemv
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: add_combination, add_projection

    !> The most rows in a strip. It stays in the second-level cache while it is used twice, and
    !> shorter runs of memory are slow to fetch.
    integer, parameter, public :: strip = 2048
    !> So few columns of a strip are too little work for the BLAS to start threads.
    integer, parameter :: group = 4

contains

    !> v = v + Aw. Four columns at once spare loads and stores of v, and keep memory busy.
    pure subroutine add_combination(m, n, columns, a, w, v)
        integer, value :: m, n, columns
        real(dp), intent(in) :: a(n, *), w(columns)
        real(dp), intent(inout) :: v(m)
        ! From so many rows the BLAS is quicker: it chooses the widest vectors as it loads.
        integer, parameter :: many_rows = 200
        integer :: k

        if (m >= many_rows) then
            do k = 1, columns, group
                call dgemv("N", m, min(group, columns - k + 1), 1.0_dp, a(1, k), n, w(k), 1, &
                    1.0_dp, v, 1)
            end do
            return
        end if
        do k = 4, columns, 4
            v = v + ((w(k - 3)*a(:m, k - 3) + w(k - 2)*a(:m, k - 2)) + &
                (w(k - 1)*a(:m, k - 1) + w(k)*a(:m, k)))
        end do
        k = columns - modulo(columns, 2)
        if (modulo(columns, 4) >= 2) v = v + (w(k - 1)*a(:m, k - 1) + w(k)*a(:m, k))
        if (modulo(columns, 2) == 1) v = v + w(columns)*a(:m, columns)
    end subroutine add_combination

    !> w = w + A'v.
    pure subroutine add_projection(m, n, columns, a, v, w)
        integer, value :: m, n, columns
        real(dp), intent(in) :: a(n, *), v(m)
        real(dp), intent(inout) :: w(columns)
        ! With fewer rows than this, a call of the BLAS costs more than it saves.
        integer, parameter :: few_rows = 24
        integer :: i, k

        if (m < few_rows) then
            do i = 1, m
                w = w + v(i)*a(i, :columns)
            end do
        else
            do k = 1, columns, group
                call dgemv("T", m, min(group, columns - k + 1), 1.0_dp, a(1, k), n, v, 1, 1.0_dp, &
                    w(k), 1)
            end do
        end if
    end subroutine add_projection

end module thalweg_strips
