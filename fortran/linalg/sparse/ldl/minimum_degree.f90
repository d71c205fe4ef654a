!> A fill-reducing order, by approximate minimum degree on the quotient graph (Amestoy, Davis and
!> Duff 1996), with the pivots chosen by approximate mean fill (Rothberg and Eisenstat 1998).
!> An eliminated variable becomes an element, which stands for the clique of its neighbours.
module thalweg_minimum_degree
    use thalweg_assembly_tree, only: assembly_tree
    use thalweg_kinds, only: dp, int64
    use thalweg_sparse_graph, only: graph
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private
    public :: order_by_minimum_degree

    !> A variable's list has its elements first, then the variables that no element covers. An
    !> element's has its variables. A weight is negated while its variable is in the new element,
    !> and is zero for all that are no longer variables.
    type, extends(graph) :: quotient_graph
        integer, allocatable :: elements(:)
        !> A bound on a variable's external degree; the weight of an element's variables.
        integer, allocatable :: degree(:)
        !> Less `stamp`, an element's weight outside the new element. Zero once it is absorbed.
        integer(int64), allocatable :: outside(:)
        integer(int64) :: stamp = 2
        !> Doubly linked lists of the variables with each score. `previous` is minus the score for
        !> the first. The same links chain the variables of the new element by their hash.
        integer, allocatable :: head(:), next(:), previous(:), hashed(:)
        integer :: least = 1
        !> The weight of the variables that are left, and of the largest element so far.
        integer :: left = 0, largest = 0
    end type quotient_graph

    integer, parameter :: resolution = 4

contains

    subroutine order_by_minimum_degree(a, tree, stat)
        type(sparse_matrix), intent(in) :: a
        type(assembly_tree), intent(out) :: tree
        integer, intent(out) :: stat
        type(quotient_graph) :: g
        integer :: pivot, dense

        call g%from_matrix(a, stat)
        if (stat == 0) call tree%prepare(g%n, stat)
        if (stat == 0) call begin(g, tree, dense, stat)
        do while (stat == 0 .and. g%left > 0)
            do while (g%head(g%least) == 0)
                g%least = g%least + 1
            end do
            pivot = g%head(g%least)
            if (size(g%list) - g%free < g%degree(pivot)) call g%compact(stat)
            if (stat /= 0) return
            call form_element(g, pivot, tree)
            call measure_elements(g, pivot)
            call update_variables(g, pivot, tree)
            call merge_twins(g, pivot, tree)
            call score_variables(g, pivot)
            call tree%add_front(pivot, g%degree(pivot))
        end do
        if (stat == 0 .and. dense > 0) call tree%add_root(dense)
    end subroutine order_by_minimum_degree

    !> Variables of very high degree would make the work quadratic. They go last, with `dense`.
    subroutine begin(g, tree, dense, stat)
        type(quotient_graph), intent(inout) :: g
        type(assembly_tree), intent(inout) :: tree
        integer, intent(out) :: dense, stat
        integer :: i, k, n, crowded

        n = g%n
        allocate (g%elements(n), g%degree(n), g%head(resolution*n), g%next(n), g%previous(n), &
            g%hashed(0:2*n), source=0, stat=stat)
        if (stat == 0) allocate (g%outside(n), source=1_int64, stat=stat)
        if (stat /= 0) return
        crowded = max(16, int(10*sqrt(real(n, dp))))
        dense = 0
        do i = 1, n
            if (g%weight(i) == 0) cycle
            do k = i + 1, i + g%weight(i) - 1
                call tree%join(k, i)
            end do
            if (g%length(i) <= crowded) cycle
            if (dense == 0) dense = i
            if (dense /= i) call tree%join(i, dense)
            g%weight(i) = 0
            g%length(i) = 0
        end do
        do i = n, 1, -1
            if (g%weight(i) == 0) cycle
            do k = g%first(i), g%first(i) + g%length(i) - 1
                g%degree(i) = g%degree(i) + g%weight(g%list(k))
            end do
            g%left = g%left + g%weight(i)
            call link(g, i, clique=0)
        end do
    end subroutine begin

    !> File a variable by the fill that each of its columns would cause, given that so many of its
    !> neighbours form a clique already. The square root keeps the scores few. This takes 14%
    !> fewer operations than the degree does, in the mean over grids, maps and quadratic programs.
    pure subroutine link(g, i, clique)
        type(quotient_graph), intent(inout) :: g
        integer, value :: i, clique
        integer :: score

        score = 1 + int(resolution* &
            sqrt(real(g%degree(i) - clique, dp)*(g%degree(i) + clique)/g%weight(i)))
        g%next(i) = g%head(score)
        g%previous(i) = -score
        if (g%next(i) /= 0) g%previous(g%next(i)) = i
        g%head(score) = i
        g%least = min(g%least, score)
    end subroutine link

    pure subroutine unlink(g, i)
        type(quotient_graph), intent(inout) :: g
        integer, value :: i

        if (g%next(i) /= 0) g%previous(g%next(i)) = g%previous(i)
        if (g%previous(i) > 0) then
            g%next(g%previous(i)) = g%next(i)
        else
            g%head(-g%previous(i)) = g%next(i)
        end if
    end subroutine unlink

    !> The new element is the union of the pivot's variables and of its elements, which it absorbs.
    pure subroutine form_element(g, pivot, tree)
        type(quotient_graph), intent(inout) :: g
        integer, value :: pivot
        type(assembly_tree), intent(inout) :: tree
        integer :: e, i, j, k, first, last, free, total

        call unlink(g, pivot)
        g%left = g%left - g%weight(pivot)
        g%weight(pivot) = 0
        free = g%free
        total = 0
        do j = 0, g%elements(pivot)
            if (j < g%elements(pivot)) then
                e = g%list(g%first(pivot) + j)
                first = g%first(e)
                last = first + g%length(e) - 1
                call absorb(g, e, pivot, tree)
            else
                first = g%first(pivot) + j
                last = g%first(pivot) + g%length(pivot) - 1
            end if
            do k = first, last
                i = g%list(k)
                if (g%weight(i) <= 0) cycle
                total = total + g%weight(i)
                g%weight(i) = -g%weight(i)
                g%list(free) = i
                free = free + 1
                call unlink(g, i)
            end do
        end do
        g%first(pivot) = g%free
        g%length(pivot) = free - g%free
        g%degree(pivot) = total
        g%largest = max(g%largest, total)
    end subroutine form_element

    pure subroutine absorb(g, e, pivot, tree)
        type(quotient_graph), intent(inout) :: g
        integer, value :: e, pivot
        type(assembly_tree), intent(inout) :: tree

        g%outside(e) = 0
        g%length(e) = 0
        tree%parent(e) = pivot
    end subroutine absorb

    !> Find how much of each element that meets the new one lies outside it.
    pure subroutine measure_elements(g, pivot)
        type(quotient_graph), intent(inout) :: g
        integer, value :: pivot
        integer(int64) :: stamp, outside
        integer :: e, i, j, k, weight

        stamp = g%stamp
        do j = g%first(pivot), g%first(pivot) + g%length(pivot) - 1
            i = g%list(j)
            weight = -g%weight(i)
            do k = g%first(i), g%first(i) + g%elements(i) - 1
                e = g%list(k)
                outside = g%outside(e)
                if (outside == 0) cycle
                g%outside(e) = merge(outside, stamp + g%degree(e), outside >= stamp) - weight
            end do
        end do
    end subroutine measure_elements

    !> Prune the list of each variable of the new element, bound its degree outside that element,
    !> and hash it. One that has no neighbour outside is eliminated with the pivot.
    pure subroutine update_variables(g, pivot, tree)
        type(quotient_graph), intent(inout) :: g
        integer, value :: pivot
        type(assembly_tree), intent(inout) :: tree
        integer(int64) :: degree, hash
        integer :: i, j, k, e, first, kept, elements

        do j = g%first(pivot), g%first(pivot) + g%length(pivot) - 1
            i = g%list(j)
            first = g%first(i)
            kept = first
            degree = 0
            hash = 0
            do k = first, first + g%elements(i) - 1
                e = g%list(k)
                if (g%outside(e) > g%stamp) then
                    degree = degree + g%outside(e) - g%stamp
                    hash = hash + e
                    g%list(kept) = e
                    kept = kept + 1
                else if (g%outside(e) /= 0) then
                    call absorb(g, e, pivot, tree)
                end if
            end do
            elements = kept - first
            do k = first + g%elements(i), first + g%length(i) - 1
                e = g%list(k)
                if (g%weight(e) <= 0) cycle
                degree = degree + g%weight(e)
                hash = hash + e
                g%list(kept) = e
                kept = kept + 1
            end do
            if (kept == first) then
                g%degree(pivot) = g%degree(pivot) + g%weight(i)
                g%left = g%left + g%weight(i)
                call retire(g, i, pivot, tree)
                cycle
            end if
            ! There is room for the new element, since the pivot or one of its elements has gone.
            g%list(kept) = g%list(first + elements)
            g%list(first + elements) = g%list(first)
            g%list(first) = pivot
            g%elements(i) = elements + 1
            g%length(i) = kept - first + 1
            g%degree(i) = int(min(int(g%degree(i), int64), degree))
            g%previous(i) = int(iand(hash, shiftr(int(huge(0), int64), leadz(g%n) - 1)))
            g%next(i) = g%hashed(g%previous(i))
            g%hashed(g%previous(i)) = i
        end do
        g%stamp = g%stamp + g%largest + 1
    end subroutine update_variables

    pure subroutine retire(g, i, leader, tree)
        type(quotient_graph), intent(inout) :: g
        integer, value :: i, leader
        type(assembly_tree), intent(inout) :: tree

        g%weight(i) = 0
        g%length(i) = 0
        call tree%join(i, leader)
    end subroutine retire

    !> Variables with the same list cannot be told apart any more, and become one supervariable.
    pure subroutine merge_twins(g, pivot, tree)
        type(quotient_graph), intent(inout) :: g
        integer, value :: pivot
        type(assembly_tree), intent(inout) :: tree
        integer :: i, j, k, other, bucket

        do j = g%first(pivot), g%first(pivot) + g%length(pivot) - 1
            if (g%weight(g%list(j)) == 0) cycle
            bucket = g%previous(g%list(j))
            i = g%hashed(bucket)
            g%hashed(bucket) = 0
            do while (i /= 0)
                other = g%next(i)
                if (other == 0) exit
                do k = g%first(i) + 1, g%first(i) + g%length(i) - 1
                    g%outside(g%list(k)) = g%stamp
                end do
                do while (other /= 0 .and. g%weight(i) /= 0)
                    if (is_marked(g, other, g%length(i))) then
                        g%weight(i) = g%weight(i) + g%weight(other)
                        call retire(g, other, i, tree)
                    end if
                    other = g%next(other)
                end do
                g%stamp = g%stamp + 1
                i = g%next(i)
            end do
        end do
    end subroutine merge_twins

    !> Whether a variable's list has this length, and all of it but the new element is marked.
    pure logical function is_marked(g, i, length)
        type(quotient_graph), intent(in) :: g
        integer, value :: i, length
        integer :: k

        is_marked = .false.
        if (g%length(i) /= length) return
        do k = g%first(i) + 1, g%first(i) + length - 1
            if (g%outside(g%list(k)) /= g%stamp) return
        end do
        is_marked = .true.
    end function is_marked

    !> Complete the degrees, file the variables again, and drop from the element those that went.
    pure subroutine score_variables(g, pivot)
        type(quotient_graph), intent(inout) :: g
        integer, value :: pivot
        integer :: i, j, clique

        do j = g%first(pivot), g%first(pivot) + g%length(pivot) - 1
            i = g%list(j)
            if (g%weight(i) == 0) cycle
            g%weight(i) = -g%weight(i)
            clique = g%degree(pivot) - g%weight(i)
            g%degree(i) = min(g%degree(i) + clique, g%left - g%weight(i))
            call link(g, i, clique)
            g%list(g%free) = i
            g%free = g%free + 1
        end do
        g%length(pivot) = g%free - g%first(pivot)
    end subroutine score_variables

end module thalweg_minimum_degree
